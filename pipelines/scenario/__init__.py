"""Scenario files: reading them, and the sections that several studies share."""
