"""A deployment's links to a broker, Home Assistant, Amber and Open-Meteo, with their settings."""
