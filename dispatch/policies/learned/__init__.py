"""Learning what stored energy is worth from the past: features, labels, network and training."""
