"""A battery that trades on the spot price, under each policy."""
