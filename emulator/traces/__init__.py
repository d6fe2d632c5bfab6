"""Record, read, replay and export traces. docs/reference/trace-format.md describes the format."""
