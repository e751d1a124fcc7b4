"""A battery that bids a day ahead on an hourly market for frequency containment reserve (FCR-N).

After Aaltonen, Sierla, Subramanya and Vyatkin, "A Simulation Environment for Training a
Reinforcement Learning Agent Trading a Battery Storage". Equation numbers are theirs.
"""
