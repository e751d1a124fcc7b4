"""The energy hub: a battery and a heat store controlled together by an HJB value function.

After Challen, Jensen and Skarvelis-Kazakos, "Experimental Testing of a Real Aggregator System
Performing Rigorous Optimal Control of Electrical and Thermal Storage". Equation numbers are theirs.
"""
