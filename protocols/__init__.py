"""What crosses a wire."""
