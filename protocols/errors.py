"""What can go wrong on a wire."""

import reprlib

_brief = reprlib.Repr()
_brief.maxlevel = 2
_brief.maxstring = 60
_brief.maxother = 60


class ProtocolError(Exception):
    """A message or an allocation breaks the rules. The text names the field."""


class LayersWantedError(BaseException):
    """A scheduler needs the run to start again with this many layers.

    It is no `Exception`, so that an `except Exception` in a user's scheduler does not catch it.
    """

    def __init__(self, layers: int) -> None:
        super().__init__(layers)  # SimPy makes a copy from these arguments
        self.layers = layers

    def __str__(self) -> str:
        return f"it needs {self.layers} layers; give --set cell.layers={self.layers}"


class LinkError(OSError):
    """A socket could not be opened, or stopped carrying messages."""


class EndpointError(ValueError):
    """An endpoint or a key file is not valid. The text gives the remedy."""


def brief(value: object) -> str:
    """A value from a peer as it may stand in a message: short, and with control characters escaped."""
    return "missing" if value is None else _brief.repr(value)
