"""Writing and reading CSI reports, one module for each kind."""
