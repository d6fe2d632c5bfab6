"""The search with two layers a subcarrier, by the Lagrangian dual. Start at `search`."""
