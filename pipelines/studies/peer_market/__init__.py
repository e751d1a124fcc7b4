"""A peer-to-peer market between prosumers on a grid, with an operator who keeps it safe."""
