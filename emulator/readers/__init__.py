"""Users' files: mobility, channels, traffic and sites, and the text and tables that they share."""
