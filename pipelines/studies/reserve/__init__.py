"""A battery bids a day ahead on a frequency reserve market: agents beside rules."""
