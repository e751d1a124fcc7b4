"""Real-time balancing between microgrids, within the limits of the grid that joins them."""
