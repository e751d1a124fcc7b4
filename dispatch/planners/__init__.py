"""Planners: each finds the cheapest schedule for a future that is taken as given."""
