"""What the search of pairs and the search of groups share: the problem, its multipliers, and the plan."""
