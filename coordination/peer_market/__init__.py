"""A peer-to-peer market between prosumers, watched by a grid operator."""
