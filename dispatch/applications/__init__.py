"""Studies of one site that are built on the device model."""
