"""The world and the run."""
