"""Reading retail plans in the Consumer Data Right's format (Consumer Data Standards 1.36)."""
