"""The status page: what the battery is doing and why, and a way to overrule it."""
