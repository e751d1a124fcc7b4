"""Two-stage coordination of a community's batteries: day-ahead consensus, then real time."""
