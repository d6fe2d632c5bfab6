"""The bytes of the scheduler protocol. Every decoder raises ProtocolError and nothing else."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, fields
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from protocols.allocation import ARRAY_NAMES, LAYERS, MAX_LAYERS, Allocation
from protocols.arrays import Floats
from protocols.errors import ProtocolError, brief
from protocols.form import more_layers
from protocols.nr import MAX_PRBS, NrLink
from protocols.request import Cell, Request
from protocols.weights import FOR_WEIGHTS_ONLY, WEIGHTS, checked_weights

VERSION = 1

Message = dict[str, Any]

_FLOAT = np.dtype("<f8")
_INT = np.dtype("<i8")
_INDEX = np.dtype("<i4")
_FLAG = np.dtype("u1")
_REQUEST_ARRAYS: dict[str, tuple[np.dtype[Any], tuple[str, ...]]] = {
    "gains": (_FLOAT, ("users", "subcarriers", "rrhs")),
    "channel": (np.dtype("<c8"), ("users", "subcarriers", "all_antennas")),
    "rates_bps": (_FLOAT, ("users",)),
    "margin_db": (_FLOAT, ("users",)),
    "gain_error": (_FLOAT, ("users", "rrhs")),
    "csi_age_s": (_FLOAT, ("users",)),
    "queued_bits": (_INT, ("users",)),
    "acked_bits": (_INT, ("users",)),
    "failed_bits": (_INT, ("users",)),
    "rrh_up": (np.dtype(np.bool_), ("rrhs",)),
    "serving_rrh": (_INT, ("users",)),
    "head_of_line_s": (_FLOAT, ("users",)),
    "delay_budget_s": (_FLOAT, ("users",)),
    "mean_delivered_bps": (_FLOAT, ("users",)),
    "achievable_bps": (_FLOAT, ("users",)),
    "mean_sent_bps": (_FLOAT, ("users",)),
    "harq_power_w": (_FLOAT, ("subcarriers", "rrhs")),
    "harq_prbs": (np.dtype(np.bool_), ("users", "subcarriers")),
    "harq_free": (_INT, ("users",)),
    "harq_bits": (_INT, ("users",)),
    "wideband_cqi": (_FLAG, ("users", "rrhs")),
    "subband_cqi": (_FLAG, ("users", "cqi_subbands", "rrhs")),
    "beam_index": (_FLAG, ("users", "rrhs")),
    "cqi_power_w": (_FLOAT, ("users", "rrhs")),
}
PLUG_INS_ARRAYS = frozenset(_REQUEST_ARRAYS).difference(FOR_WEIGHTS_ONLY)  # what a function gets in process
_OPTIONAL = tuple(field.name for field in fields(Request) if field.default is None)
_ANSWER_ARRAYS: dict[str, tuple[np.dtype[Any], type]] = {
    "user": (_INDEX, np.int64),
    "rrh": (_INDEX, np.int64),
    "power_w": (_FLOAT, np.float64),
    "rate_bps": (_FLOAT, np.float64),
    "cancels": (_FLAG, np.bool_),
    "mcs": (_INDEX, np.int64),
}
_MAX_SIZES = {"users": 2**16, "subcarriers": 2**16, "rrhs": 2**10, "layers": MAX_LAYERS, "antennas": 2**8}
_MAX_LINKS = 2**25
_MAX_FIELDS = 2**12
_UNREADABLE = (ValueError, TypeError, OverflowError, msgpack.UnpackException)
# What an older emulator does not send.
_CELL_DEFAULTS = {
    **dict.fromkeys(("estimation_error", "phase_error_deg", "time_error_s", "frequency_error_hz"), 0.0),
    **{"cqi_subband_subcarriers": 0, "average_ttis": 100, "antennas": 1, "faded_rrhs": 0},
}


def packer() -> Callable[[Mapping[str, Any]], bytes]:
    """A function from a message to its bytes, for one thread. It keeps its buffer between messages."""
    pack: Callable[[Mapping[str, Any]], bytes] = msgpack.Packer().pack
    return pack


def unpack(encoded: bytes | memoryview) -> Message:
    """A map that has a `type`."""
    try:
        message = msgpack.unpackb(encoded, strict_map_key=False)
    except _UNREADABLE:
        try:
            message = _unpack_by_field(encoded)
        except _UNREADABLE:
            raise ProtocolError(f"the message is not msgpack: it begins {brief(bytes(encoded[:20]))}") from None
    if not isinstance(message, dict):
        raise ProtocolError(f"the message is {brief(message)}; it must be a msgpack map")
    if not isinstance(message.get("type"), str):
        raise ProtocolError(f"type is {brief(message.get('type'))}; it must be text, such as 'allocation'")
    return message


def _unpack_by_field(encoded: bytes | memoryview) -> Message:
    """A field that Python cannot hold, such as a map whose keys are lists, must not spoil the others."""
    unpacker = msgpack.Unpacker(max_buffer_size=len(encoded))
    unpacker.feed(encoded)

    def next_value() -> object:
        start = unpacker.tell()
        unpacker.skip()
        with suppress(*_UNREADABLE):
            return msgpack.unpackb(
                encoded[start : unpacker.tell()],
                strict_map_key=False,
                unicode_errors="replace",
                object_pairs_hook=_named,
                ext_hook=lambda code, _: f"extension {code}",
            )
        return "malformed msgpack"

    count = unpacker.read_map_header()
    message = _named([(next_value(), next_value()) for _ in range(min(count, _MAX_FIELDS))])
    if unpacker.tell() != len(encoded):
        raise ValueError("something follows the map")
    return message


def _named(pairs: Iterable[tuple[object, object]]) -> Message:
    return {name: value for name, value in pairs if isinstance(name, str)}


def whole_number(message: Mapping[str, Any], name: str) -> int:
    """A field that counts something. Some languages can only send it as a float."""
    value = message.get(name)
    if type(value) is int or (type(value) is float and value.is_integer()):
        return int(value)
    raise ProtocolError(f"{name} is {brief(value)}; it must be a whole number")


def check_version(hello: Message) -> None:
    """Raises unless a hello speaks this version."""
    if (version := whole_number(hello, "version")) != VERSION:
        raise ProtocolError(f"version is {version}, but this nomaran speaks protocol version {VERSION}")


def cell_fields(cell: Cell) -> Message:
    """A cell as it stands in a hello."""
    return asdict(cell)


def read_cell(hello: Message) -> Cell:
    """The cell of a hello."""
    given = hello.get("cell")
    if not isinstance(given, dict):
        raise ProtocolError(f"cell is {brief(given)}; it must be a map")
    given = _CELL_DEFAULTS | given
    sizes = {name: whole_number(given, name) for name in _MAX_SIZES}
    links = sizes["users"] * sizes["subcarriers"] * sizes["rrhs"] * sizes["antennas"]
    if any(not 1 <= sizes[name] <= most for name, most in _MAX_SIZES.items()) or links > _MAX_LINKS:
        raise ProtocolError(f"cell has the sizes {sizes}, which no cell can have")
    caps_w = given.get("max_power_w")
    receiver = given.get("receiver")
    if not isinstance(caps_w, list) or len(caps_w) != sizes["rrhs"]:
        raise ProtocolError(f"cell.max_power_w is {brief(caps_w)}; it must list one number per RRH")
    if not isinstance(receiver, str):
        raise ProtocolError(f"cell.receiver is {brief(receiver)}; it must be text")
    numbers = {f.name: _number(given.get(f.name), f"cell.{f.name}") for f in fields(Cell) if f.type is float}
    max_power_w = tuple(_number(cap_w, "cell.max_power_w") for cap_w in caps_w)
    values: Message = {
        **sizes,
        **numbers,
        "layers_are_default": given.get("layers_are_default") is True,
        "cqi_subband_subcarriers": max(whole_number(given, "cqi_subband_subcarriers"), 0),
        "faded_rrhs": max(whole_number(given, "faded_rrhs"), 0),
        "average_ttis": max(whole_number(given, "average_ttis"), 1),
        "user_groups": _user_groups(given.get("user_groups"), sizes["users"]),
    }
    link = None if given.get("nr") is None else _nr_link(given["nr"], sizes["subcarriers"])
    return Cell(**values, receiver=receiver, max_power_w=max_power_w, nr=link)


def _user_groups(given: object, users: int) -> tuple[str, ...]:
    if given is None:
        return ("",) * users
    if isinstance(given, list | tuple) and len(given) in (0, users) and all(isinstance(name, str) for name in given):
        return tuple(given)
    raise ProtocolError(f"cell.user_groups is {brief(given)}; it must list one name per user")


def _nr_link(given: object, prbs: int) -> NrLink:
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        if isinstance(given, dict):
            kinds: Message = {field.name: field.type for field in fields(NrLink)}
            values: Message = {
                name: kind(given[name]) if kind in (int, float, str) else tuple(map(kind.__args__[0], given[name]))
                for name, kind in kinds.items()
            }
            link = NrLink(**values)
            if 1 <= link.rbg_prbs <= prbs <= MAX_PRBS and link.mcs_table in (1, 2) and link.data_re > 0:
                return link
    raise ProtocolError(f"cell.nr is {brief(given)}; it must be nil, or a map that describes an NR link")


def read_wants(given: object) -> frozenset[str] | None:
    """The arrays that a scheduler's hello asks for; None if it leaves that open."""
    if given is None:
        return None
    if not isinstance(given, list | tuple | set | frozenset):
        raise ProtocolError(f"wants is {brief(given)}; it must be a list of the names of arrays")
    for name in given:
        if not isinstance(name, str) or name not in _REQUEST_ARRAYS:
            raise ProtocolError(f"wants holds {brief(name)}; the arrays are {', '.join(_REQUEST_ARRAYS)}")
    return frozenset(given)


def request_fields(request: Request, wants: Collection[str] | None = None) -> Message:
    """A request as a `tti` message, with all its arrays or with those in `wants`."""
    message: Message = {"type": "tti", "tti": request.tti}
    for name, (dtype, _) in _REQUEST_ARRAYS.items():
        if (wants is None or name in wants) and (values := getattr(request, name)) is not None:
            message[name] = values.astype(dtype, copy=False).tobytes()
    return message


class RequestReader:
    """Reads the `tti` messages of one cell. If `wants` is given, the other arrays are None."""

    def __init__(self, cell: Cell, wants: Collection[str] | None = None) -> None:
        self._cell = cell
        self._unwanted = dict.fromkeys(name for name in _REQUEST_ARRAYS if wants is not None and name not in wants)
        self._layout = [
            (name, dtype, shape, math.prod(shape) * dtype.itemsize)
            for name, (dtype, axes) in _REQUEST_ARRAYS.items()
            if name not in self._unwanted
            for shape in [tuple(getattr(cell, axis) for axis in axes)]
        ]

    def read(self, message: Message) -> Request:
        """The request, with arrays of its own."""
        arrays: Message = dict(self._unwanted)
        for name, dtype, shape, size_bytes in self._layout:
            encoded = message.get(name)
            if encoded is None and name in _OPTIONAL:
                continue
            if type(encoded) is not bytes or len(encoded) != size_bytes:
                raise ProtocolError(f"{name} is {brief(encoded)}; it must be {size_bytes} bytes")
            arrays[name] = np.ndarray(shape, dtype, bytearray(encoded))
        return Request(cell=self._cell, tti=whole_number(message, "tti"), **arrays)


def allocation_fields(allocation: Allocation, tti: int) -> Message:
    """An allocation in its standard form, as an `allocation` message."""
    message: Message = {"type": "allocation", "tti": tti, "lower_bound_w": allocation.lower_bound_w}
    for name, (dtype, _) in _ANSWER_ARRAYS.items():
        if (values := getattr(allocation, name)) is not None:
            message[name] = values.astype(dtype, copy=False).tobytes()
    if allocation.precoder is not None:
        message["precoder"] = allocation.precoder.astype("<c16", copy=False).tobytes()
    return message


def weights_fields(weights: Floats, tti: int) -> Message:
    """Checked weights as an `allocation` message."""
    return {"type": "allocation", "tti": tti, WEIGHTS: weights.astype(_FLOAT, copy=False).tobytes()}


def read_answer(message: Message, cell: Cell) -> Allocation | Floats:
    """The checked weights of an `allocation` message, or else its allocation."""
    given = message.get(WEIGHTS)
    if given is None:
        return read_allocation(message, cell)
    if message.get("user") is not None:
        raise ProtocolError(f"the answer has both {WEIGHTS} and user; send weights or layers, not both")
    if type(given) is bytes:
        if len(given) != cell.users * _FLOAT.itemsize:
            raise ProtocolError(
                f"{WEIGHTS} has {len(given)} bytes; it must have {cell.users * _FLOAT.itemsize}: "
                f"{cell.users} users of float64"
            )
        given = np.frombuffer(given, _FLOAT)
    return checked_weights(given, cell.users)


def read_allocation(message: Message, cell: Cell) -> Allocation:
    """The allocation of a message, which is yet to be validated."""
    names = [*ARRAY_NAMES, "mcs"] if cell.nr and message.get("mcs") is not None else ARRAY_NAMES
    arrays: Message = {name: _answer_array(message.get(name), name, cell) for name in names}
    if message.get("precoder") is not None:
        arrays["precoder"] = _precoder(message["precoder"], arrays["user"], cell)
    return Allocation(**arrays, lower_bound_w=message.get("lower_bound_w"))


def _precoder(given: object, user: NDArray[Any] | list[Any], cell: Cell) -> NDArray[Any]:
    """From bytes of complex128 or complex64, or from numbers in any nesting: real and imaginary parts in turn."""
    layers = len(user[0]) if len(user) and isinstance(user[0], list | np.ndarray) else cell.layers
    shape = (cell.subcarriers, layers, cell.all_antennas)
    count = math.prod(shape)
    if type(given) is bytes and len(given) in (8 * count, 16 * count) and count:
        return np.ndarray(shape, f"<c{len(given) // count}", given)
    with suppress(ValueError, TypeError, OverflowError):
        if isinstance(given, list) and (parts := np.array(given, np.float64)).size == 2 * count:
            return parts.reshape(-1).view(np.complex128).reshape(shape)
    size = f"has {len(given)} bytes" if type(given) is bytes else f"is {brief(given)}"
    raise ProtocolError(
        f"precoder {size}; it must be {16 * count} bytes of complex128, half as many of complex64, or lists of "
        f"[real, imaginary], over {list(shape)}: [subcarrier, layer, antenna]"
    )


def _answer_array(given: object, name: str, cell: Cell) -> NDArray[Any] | list[Any]:
    dtype, kind = _ANSWER_ARRAYS[name]
    subcarriers = cell.subcarriers
    if type(given) is bytes:
        layers, rest = divmod(len(given), subcarriers * dtype.itemsize)
        if rest or not 1 <= layers <= max(cell.layers, LAYERS):
            raise ProtocolError(
                f"{name} has {len(given)} bytes; it must have {subcarriers * cell.layers * dtype.itemsize}: "
                f"{subcarriers} subcarriers x {cell.layers} layers of {dtype.name}"
                f"{'' if rest else more_layers(layers, cell.layers)}"
            )
        if dtype == _FLAG and given.translate(None, b"\0\1"):
            return np.ndarray((subcarriers, layers), dtype, given)  # counts, which the validator checks
        return np.ndarray((subcarriers, layers), dtype, given).astype(kind, copy=False)
    if not isinstance(given, list):
        raise ProtocolError(f"{name} is {brief(given)}; it must be bytes, or a list with one list per subcarrier")
    if given and not isinstance(given[0], list) and len(given) % subcarriers == 0:
        layers = len(given) // subcarriers
        return [given[start : start + layers] for start in range(0, len(given), layers)]
    return given


def _number(value: object, name: str) -> float:
    if isinstance(value, int | float) and value >= 0:
        return float(value)
    raise ProtocolError(f"{name} is {brief(value)}; it must be a number, 0 or more")
