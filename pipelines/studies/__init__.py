"""Studies, one folder each: `settings` has its scenario's keys, `run` its stages and its `STUDY`,
and `report` its sections. A scenario of kind `energy-hub` runs the study in `energy_hub`.
"""
