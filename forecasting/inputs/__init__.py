"""From a history to the arrays and features that models learn from."""
