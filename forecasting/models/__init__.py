"""Point models. `forecasting.ensemble` turns one or more of them into a forecaster."""
