"""The one report builder, and the charts that studies put in it."""
