"""The search with two layers per subcarrier, by the Lagrangian dual. Start at `search`."""
