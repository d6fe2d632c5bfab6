"""Structured logs. They pass through the standard `nomaran` logger, so a host program decides what shows."""

import logging
from collections.abc import MutableMapping
from functools import cache
from typing import Any

LOGGER_NAME = "nomaran"


@cache
def log() -> Any:
    """The logger. Keyword arguments of a call become fields of the event."""
    import structlog

    standard = logging.getLogger(LOGGER_NAME)
    standard.addHandler(logging.NullHandler())
    return structlog.wrap_logger(
        standard,
        processors=[structlog.stdlib.filter_by_level, _as_plain_text, structlog.stdlib.render_to_log_kwargs],
        wrapper_class=structlog.stdlib.BoundLogger,
    )


def _as_plain_text(_logger: object, _method: str, event: MutableMapping[str, Any]) -> dict[str, Any]:
    """A user's text must neither steer a terminal nor forge a line of the log, whoever handles the event."""
    return {key: _one_line(value) if isinstance(value, str) else value for key, value in event.items()}


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text.replace("\n", " "))
