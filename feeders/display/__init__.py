"""How objects show themselves: short reprs, and the charts that reports use too."""
