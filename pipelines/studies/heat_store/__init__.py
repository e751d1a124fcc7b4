"""The heat store that lets wind alone heat a district, with and without demand response."""
