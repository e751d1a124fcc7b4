"""What the home and grid-battery studies share: replay each policy, then price forecast error."""
