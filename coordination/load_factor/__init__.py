"""A community that moves its appliances to raise its load factor (doi:10.3390/en14123624)."""
