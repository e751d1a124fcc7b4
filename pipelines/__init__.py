"""Flows, deployments, scenarios, reports and the `gridcast` command."""
