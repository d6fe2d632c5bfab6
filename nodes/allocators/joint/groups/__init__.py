"""The search with any number of layers per subcarrier. Start at `local_search`; `matching` gives it a start."""
