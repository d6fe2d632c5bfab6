"""What can go wrong on a wire."""


class ProtocolError(Exception):
    """A message or an allocation breaks the rules. The text names the field."""


class LinkError(Exception):
    """A socket could not be opened, or stopped carrying messages."""
