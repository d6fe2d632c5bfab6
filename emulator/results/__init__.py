"""What a run leaves: its statistics, its fingerprint, and the files that hold them."""
