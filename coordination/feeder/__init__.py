"""Feeder dispatch: homes under nested congestion limits follow a target at least loss."""
