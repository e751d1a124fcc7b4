"""The spread around a forecast, from the model's own recent errors."""
