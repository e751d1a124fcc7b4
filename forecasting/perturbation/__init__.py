"""Generated forecast errors for sensitivity studies. They alone see the future."""
