"""The scheduler protocol: its messages, and its two ends. docs/scheduler-protocol.md is the reference."""
