"""Plan a day for microgrids on a grid, then realise part of it in slices of seconds."""
