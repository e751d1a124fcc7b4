"""The grid: its model, its readers and its power flows."""
