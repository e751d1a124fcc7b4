"""Studies. A scenario of kind `energy-hub` runs the `STUDY` of the module `energy_hub`."""
