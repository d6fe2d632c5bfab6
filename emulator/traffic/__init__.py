"""The packets that reach the BBU: models, and logged traffic."""
