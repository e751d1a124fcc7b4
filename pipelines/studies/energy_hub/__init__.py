"""The energy hub: optimal control of a battery and a heat store, beside balance mode."""
