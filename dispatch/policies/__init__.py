"""Policies: each turns what is known at a moment into a setpoint."""
