"""The search with any number of layers a subcarrier. Start at `local_search`; `matching` gives it a start."""
