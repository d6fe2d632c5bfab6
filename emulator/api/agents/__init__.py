"""What a learning agent sets, what it observes and what it earns: one module for each kind of action."""
