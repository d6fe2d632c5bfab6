"""Structured logs. They pass through the standard `nomaran` logger, so a host program decides what shows."""

import logging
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
        processors=[structlog.stdlib.filter_by_level, structlog.stdlib.render_to_log_kwargs],
        wrapper_class=structlog.stdlib.BoundLogger,
    )
