"""How users move: models, and one reader a trace format."""
