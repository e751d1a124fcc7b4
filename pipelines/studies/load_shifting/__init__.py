"""Load shifting: what homes can move on a signal, under ever more constraints, and its worth."""
