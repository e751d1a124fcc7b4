"""The one report builder, and the sections that studies share."""

from feeders.display import charts as charts
