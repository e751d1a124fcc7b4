"""RIPPR (doi:10.3390/en14144378): pre-processing, VMD, the swarm, ELMs, and their sum."""
