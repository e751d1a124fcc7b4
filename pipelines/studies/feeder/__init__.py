"""Feeder dispatch: central plans and local pricing, under nested congestion limits."""
