"""Running a policy against what happened, and settling the bill."""
