"""A home with PV, a battery and perhaps a heat store, on any tariff."""
