"""What the msgpack messages inside a trace share. A trace has one `run`, a `tti` for each TTI, and one `end`."""

from typing import Any

from protocols.errors import ProtocolError

FORMAT_VERSION = 3  # docs/reference/trace-format.md says what the older ones lack
TOPICS = ("run", "tti", "end")  # MCAP channels 1, 2 and 3
RUN, TTI, END = range(1, len(TOPICS) + 1)

Message = dict[str, Any]

_MAX_COUNT = 2**30
MAX_TTI = 2**53


def checked_count(value: object, most: int = _MAX_COUNT) -> int:
    """A whole number from 0 to `most`. Raises ProtocolError for anything else."""
    if type(value) is not int or not 0 <= value <= most:
        raise ProtocolError("a count is out of range")
    return value
