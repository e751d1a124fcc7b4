"""A community's appliances: by habit, and planned without and with the load-factor term."""
