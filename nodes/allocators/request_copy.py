"""A copy of a request, at a third of the cost of `dataclasses.replace`."""

from dataclasses import fields
from operator import attrgetter

from protocols.request import Request

_FIELDS = [field.name for field in fields(Request)]
_values_of = attrgetter(*_FIELDS)


def shallow_copy(request: Request) -> Request:
    """A new request with the very same arrays."""
    return Request(**dict(zip(_FIELDS, _values_of(request), strict=True)))
