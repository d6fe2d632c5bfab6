"""How the BBU sends what the scheduler chose, and what it does with the feedback."""
