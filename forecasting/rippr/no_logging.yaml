# An empty logging configuration: see swarm.py.
version: 1
incremental: true
