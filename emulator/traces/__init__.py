"""Record, read, replay and export traces. docs/traces.md describes the format."""
