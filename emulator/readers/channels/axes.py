"""Which axis of a stored array is which."""

import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

from numpy.typing import NDArray

from emulator.readers.channels.lazy_array import Slabs, StoredArray, complex_from
from emulator.readers.channels.log import AXES
from emulator.readers.channels.names import AXIS_NAMES
from emulator.readers.text.words import key_of
from scenarios.errors import InputError, shown, suggest

PARTS = "complex"  # an axis of two: the real and the imaginary part
SINGLE = "1"  # an axis of one, which means nothing
PATH = "path"  # in place of subcarriers
TX_ANTENNA = "tx_antenna"
ANTENNAS = ("rx_antenna", TX_ANTENNA)
ARRANGED = (*AXES, TX_ANTENNA)
PICKED = ("batch", *ANTENNAS, "symbol")  # of these one index is read, but for the transmit antennas that a cell keeps
Picks = Mapping[str, int | slice]
_SPELLINGS = {
    **{name: axis for axis, names in AXIS_NAMES.items() for name in names},
    **dict.fromkeys(("rxantenna", "rxant", "ueantenna", "ueant"), "rx_antenna"),
    **dict.fromkeys(("txantenna", "txant", "bsantenna", "bsant"), "tx_antenna"),
    **dict.fromkeys(("time", "t"), "tti"),
    **dict.fromkeys((PARTS, "iq", "reim"), PARTS),
    **dict.fromkeys((PATH, "tap", "ray", "cluster"), PATH),
    **dict.fromkeys(("symbol", "ofdmsymbol"), "symbol"),
    **dict.fromkeys(("batch", "batchsize"), "batch"),
    "fftsize": "subcarrier",
    SINGLE: SINGLE,
}
# Each tool's axes for a frequency response, then for paths. An axis in brackets may be absent.
_LAYOUTS = {
    "sionna": (
        "[batch] user rx_antenna rrh tx_antenna tti subcarrier",
        "[batch] user rx_antenna rrh tx_antenna path tti",
    ),
    "sionna-rt": (
        "[complex] user rx_antenna rrh tx_antenna tti subcarrier",
        "[complex] user rx_antenna rrh tx_antenna path tti",
    ),
    "quadriga": ("user rrh subcarrier tti", "user rrh path tti"),
    "quadriga-lib": ("user rrh subcarrier tti", "[tti] user rrh path"),
    "deepmimo": ("[rrh] user rx_antenna tx_antenna subcarrier", "[rrh] user rx_antenna tx_antenna path"),
}


def parse_axes(where: str, source: str, text: str, array: StoredArray, drops_ones: bool, has_delays: bool) -> list[str]:
    """One name for each axis of `shape`, from the text that `source` gave.

    With `drops_ones`, as in MATLAB, the names may go on past the shape. `has_delays` chooses a tool's path form.
    """
    shape = array.shape
    if layout := layout_called(text):
        words = _LAYOUTS[layout][has_delays].split()
        text = " ".join(word for word in words if word[0] != "[" or len(shape) >= len(words))
    axes: list[str] = []
    for word in re.findall(r"[^\s,;()\[\]'\"]+", text):
        axis = axis_called(word)
        if "rrh" in axes and key_of(word) in ("antenna", "antennas"):  # alone, the word means an RRH
            axis = TX_ANTENNA
        if axis is None:
            choices = [*AXES, PATH, *PICKED, PARTS, SINGLE, *_LAYOUTS]
            raise InputError(f"{where}: {source} has {shown(word)}; {suggest(word, choices)}")
        if axis in axes and axis != SINGLE:
            raise InputError(f"{where}: {source} names {axis} twice; name each axis once")
        axes.append(axis)
    if PATH in axes and "subcarrier" in axes:
        raise InputError(f"{where}: {source} names both path and subcarrier; paths are turned into subcarriers")
    if "tti" not in axes:
        axes = ["tti" if axis == "symbol" else axis for axis in axes]
    if len(axes) < len(shape) == len(axes) + shape.count(1):
        names = iter(axes)
        axes = [SINGLE if size == 1 else next(names) for size in shape]
    if len(axes) < len(shape) or (len(axes) > len(shape) and (not drops_ones or PARTS in axes[len(shape) :])):
        raise InputError(f"{where} has the shape {shape}, but {source} names {len(axes)} axes; {how_to_name(array)}")
    for axis, size in zip(axes, shape, strict=False):
        if size != {PARTS: 2, SINGLE: 1}.get(axis, size):
            raise InputError(f"{where} has the shape {shape}; its axis of {size} cannot be {shown(axis)}")
    return axes


def layout_called(text: str) -> str | None:
    """The tool's layout that a text names, if any."""
    return next((name for name in _LAYOUTS if key_of(name) == key_of(text)), None)


def has_parts_first(array: StoredArray) -> bool:
    """Whether an array has the form of Sionna RT's default output: a real part and an imaginary one, of six axes."""
    return not array.is_complex and len(array.shape) == 7 and array.shape[0] == 2


def axis_called(word: str) -> str | None:
    """The axis that a word means, as in "UEs" or Sionna's "num_rx_ant"."""
    key = key_of(word).removeprefix("num")
    return _SPELLINGS.get(key) or _SPELLINGS.get(key.removesuffix("s"))


def how_to_name(array: StoredArray) -> str:
    """The remedy for unknown axes. Sizes say nothing of their order, so none is suggested."""
    shape = array.shape
    by_hand = (
        f"list its {len(shape)} axes in order, with commas, as channel.axes, from the names "
        f"{', '.join((*AXES, PATH, *PICKED))} and {PARTS}"
    )
    if len(shape) not in (6, 7):
        return f"{by_hand}; or name the layout there, if it is that of quadriga, quadriga-lib or deepmimo"
    if has_parts_first(array):
        return (
            f"{by_hand}. Sionna RT gives the real and the imaginary part first, by default; if it is that, give "
            "--set channel.axes=sionna-rt"
        )
    batch = "batch, " if len(shape) == 7 else ""
    return (
        f"{by_hand}. Sionna's frequency response has {len(shape)} ({batch}rx, rx antenna, tx, "
        "tx antenna, symbol, subcarrier), and channel.pick chooses its antennas; if it is that, give "
        "--set channel.axes=sionna"
    )


def picks_for(where: str, sizes: Mapping[str, int], stated: Mapping[str, int]) -> dict[str, int]:
    """The index that is read of each batch, antenna or symbol axis: as stated, or else the first."""
    picks = {axis: 0 for axis in sizes if axis in PICKED}
    for word, index in stated.items():
        axis = axis_called(word)
        if axis is None or axis not in picks:
            remedy = suggest(word, picks) if picks else f"take it away, as there is no {', '.join(PICKED)} axis"
            raise InputError(f"{where}: channel.pick has {shown(word)}; {remedy}")
        if not 0 <= index < sizes[axis]:
            raise InputError(f"{where}: channel.pick.{axis} is {index}; it must be from 0 to {sizes[axis] - 1}")
        picks[axis] = index
    return picks


def arrange(slab: NDArray[Any], axes: Sequence[str], picks: Picks) -> NDArray[Any]:
    """The values as [tti, user, subcarrier or path, rrh, antenna]; an axis that the file lacks has a size of one."""
    slab = slab.reshape(slab.shape + (1,) * (len(axes) - slab.ndim))
    slab = slab[(*(picks.get(axis, slice(None)) for axis in axes), ...)]
    axes = ["subcarrier" if axis == PATH else axis for axis in axes if not isinstance(picks.get(axis), int)]
    wanted = (PARTS, *ARRANGED)
    sizes = dict(zip(axes, slab.shape, strict=True))
    order = sorted(range(len(axes)), key=lambda at: (*wanted, SINGLE).index(axes[at]))
    parts = slab.transpose(order).reshape([sizes.get(axis, 1) for axis in wanted])
    values: NDArray[Any] = complex_from(parts[0], parts[1]) if PARTS in axes else parts[0]
    return values


def arranged_slabs(array: StoredArray, axes: Sequence[str], picks: Picks, first_sample: int) -> Slabs:
    """Runs of samples from `first_sample` on, each as `arrange` gives it. Without a time axis there is one."""
    if "tti" in axes[: len(array.shape)]:
        with closing(array.slabs(axes.index("tti"), first_sample)) as slabs:
            for slab in slabs:
                yield arrange(slab, axes, picks)
    elif first_sample == 0:
        yield arrange(array.whole(), axes, picks)
