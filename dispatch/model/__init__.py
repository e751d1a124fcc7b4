"""What a site is made of: devices, their physics, and tariffs."""
