"""The main job: backtest forecasts of the spot price, and trade a battery on them."""
