"""Two-stage coordination of home batteries: day-ahead consensus, then real-time tracking."""
