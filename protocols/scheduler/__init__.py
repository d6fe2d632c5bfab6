"""The scheduler protocol: its messages, and its two ends. See docs/reference/scheduler-protocol.md."""
