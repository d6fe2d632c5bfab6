"""Write and read CSI reports of complex amplitudes: thinned to sub-bands, and quantised."""

import numpy as np
from numpy.typing import NDArray

from nodes.runtime.compiled import compiled, compiled_simd, compiled_step
from nodes.runtime.gains import repeat_start
from protocols.arrays import Amplitudes, Bytes, Floats, Ints
from protocols.csi import HEAD_BYTES, Csi, CsiLayout

_Parts = NDArray[np.float32]
_TINY = 1e-37


class CsiCodec:
    """The centre subcarrier stands for its sub-band, and `bits` is block floating point for each link."""

    def __init__(self, layout: CsiLayout) -> None:
        self._layout = layout
        self.links = layout.links
        self.report_bytes = layout.report_bytes
        starts = np.arange(0, layout.subcarriers, layout.subband_subcarriers)
        self._centres = (starts + np.minimum(starts + layout.subband_subcarriers, layout.subcarriers)) // 2
        self._subband_of = np.arange(layout.subcarriers) // layout.subband_subcarriers

    def encode(
        self,
        users: Ints,
        amplitudes: Amplitudes,
        rrhs: Ints,
        noise: float,
        rest_gain: Floats,
        _strength: Floats,
        reports: Bytes,
    ) -> None:
        """Write these users' rows of `reports[user, byte]`. `Csi` explains the arguments."""
        layout = self._layout
        _write_frames(users, rrhs, noise, rest_gain, layout.values_end, reports)
        if layout.subbands < layout.subcarriers:
            amplitudes = _thin(users, amplitudes, self._centres, self._subband_of, reports)
        if layout.bits is None:
            _write_values(users, amplitudes, reports)
        else:
            _write_codes(users, amplitudes, layout.bits, reports)

    def decode(self, encoded: bytearray) -> Csi:
        """Decode reports that lie end to end."""
        layout = self._layout
        count = len(encoded) // self.report_bytes
        reports = np.ndarray((count, self.report_bytes), np.uint8, encoded)
        amplitudes = np.empty((count, layout.subbands, self.links), np.complex64)
        users, rrhs, errors = _read_frames(reports, layout.values_end, self.links)
        if layout.bits is None:
            _read_values(reports, amplitudes)
        else:
            _read_codes(reports, layout.bits, amplitudes)
        if layout.subbands < layout.subcarriers:
            amplitudes = amplitudes.take(self._subband_of, axis=1)
        return Csi(users, amplitudes, rrhs, errors)


@compiled
def _write_frames(users: Ints, rrhs: Ints, noise: float, rest_gain: Floats, values_end: int, reports: Bytes) -> None:
    """All but the values."""
    links = rrhs.shape[1]
    for report in range(len(users)):
        row = reports[users[report]]
        head = row[:HEAD_BYTES].view(np.float32)
        tail = row[values_end:]
        head.view(np.uint32)[0], head[1], head[2] = users[report], noise, 0
        for link in range(min(links, len(tail))):
            tail[link] = rrhs[report, link]
        if len(tail) > links:
            tail[links:].view(np.float32)[0] = rest_gain[report]


@compiled
def _read_frames(reports: Bytes, values_end: int, links: int) -> tuple[Ints, Ints, Floats]:
    users = np.empty(len(reports), np.int64)
    rrhs = np.empty((len(reports), links), np.int64)
    errors = np.empty((3, len(reports)))
    for report in range(len(reports)):
        head = reports[report][:HEAD_BYTES].view(np.float32)
        tail = reports[report][values_end:]
        users[report] = head.view(np.uint32)[0]
        errors[0, report] = head[1]
        errors[1, report] = head[2]
        errors[2, report] = tail[links:].view(np.float32)[0] if len(tail) > links else np.nan
        for link in range(links):
            rrhs[report, link] = tail[link] if len(tail) else link
    return users, rrhs, errors


@compiled
def _write_values(users: Ints, amplitudes: Amplitudes, reports: Bytes) -> None:
    for report in range(len(users)):
        _copy(amplitudes[report].reshape(-1).view(np.uint8), reports[users[report]][HEAD_BYTES:])


@compiled
def _read_values(reports: Bytes, amplitudes: Amplitudes) -> None:
    for report in range(len(reports)):
        _copy(reports[report][HEAD_BYTES:], amplitudes[report].reshape(-1).view(np.uint8))


@compiled_step
def _copy(source: Bytes, target: Bytes) -> None:
    for index in range(min(len(source), len(target))):
        target[index] = source[index]


@compiled
def _thin(users: Ints, amplitudes: Amplitudes, centres: Ints, subband_of: Ints, reports: Bytes) -> Amplitudes:
    """The values at the centres. Each report is told the error that this makes."""
    _, subcarriers, links = amplitudes.shape
    thinned = np.empty((len(users), len(centres), links), np.complex64)
    held = np.empty((subcarriers, links), np.complex64)
    for report in range(len(users)):
        for n in range(subcarriers):
            for link in range(links):
                thinned[report, subband_of[n], link] = held[n, link] = amplitudes[report, centres[subband_of[n]], link]
        error = _relative_error(
            held.reshape(-1).view(np.float32), amplitudes[report].reshape(-1).view(np.float32), links
        )
        reports[users[report]][:HEAD_BYTES].view(np.float32)[2] = error
    return thinned


@compiled
def _write_codes(users: Ints, amplitudes: Amplitudes, bits: int, reports: Bytes) -> None:
    """A mid-rise quantiser whose range is each link's largest I or Q. Its error adds to the report's noise."""
    links = amplitudes.shape[2]
    count = 2 * amplitudes[0].size
    half = np.float32(2 ** (bits - 1))
    steps = np.empty(count, np.float32)
    restored = np.empty(count, np.float32)
    codes = np.empty(count, np.int32)
    for report in range(len(users)):
        parts = amplitudes[report].reshape(-1).view(np.float32)
        row = reports[users[report]]
        numbers = row[: HEAD_BYTES + 4 * links].view(np.float32)
        for index in range(count):
            steps[index] = abs(parts[index]) / half
        _fold(steps, 2 * links, True)
        for link in range(links):
            numbers[3 + link] = steps[2 * link] = steps[2 * link + 1] = max(steps[2 * link], steps[2 * link + 1])
        repeat_start(steps, 2 * links)
        for index in range(count):
            level = min(np.floor(parts[index] / max(steps[index], np.float32(_TINY))), half - np.float32(1))
            codes[index] = np.int32(level + half)
            restored[index] = (level + np.float32(0.5)) * steps[index]
        numbers[1] += _relative_error(restored, parts, links)
        _pack(codes, bits, row[HEAD_BYTES + 4 * links :])


@compiled
def _read_codes(reports: Bytes, bits: int, amplitudes: Amplitudes) -> None:
    links = amplitudes.shape[2]
    count = 2 * amplitudes[0].size
    middle = np.float32(2 ** (bits - 1) - 0.5)
    steps = np.empty(count, np.float32)
    codes = np.empty(count, np.int32)
    for report in range(len(reports)):
        numbers = reports[report][: HEAD_BYTES + 4 * links].view(np.float32)
        parts = amplitudes[report].reshape(-1).view(np.float32)
        for link in range(links):
            steps[2 * link] = steps[2 * link + 1] = numbers[3 + link]
        repeat_start(steps, 2 * links)
        _unpack(reports[report][HEAD_BYTES + 4 * links :], bits, codes)
        for index in range(count):
            parts[index] = (np.float32(codes[index]) - middle) * steps[index]


@compiled_step
def _pack(codes: NDArray[np.int32], bits: int, packed: Bytes) -> None:
    """Lowest bit first."""
    if bits == 8:
        for index in range(len(codes)):
            packed[index] = codes[index]
        return
    held = held_bits = written = 0
    for code in codes:
        held = held | code << held_bits
        held_bits = held_bits + bits
        while held_bits >= 8:
            packed[written] = held & 255
            held = held >> 8
            held_bits = held_bits - 8
            written = written + 1
    if held_bits:
        packed[written] = held


@compiled_step
def _unpack(packed: Bytes, bits: int, codes: NDArray[np.int32]) -> None:
    if bits == 8:
        for index in range(len(codes)):
            codes[index] = packed[index]
        return
    held = held_bits = read = 0
    for index in range(len(codes)):
        while held_bits < bits:
            held = held | (packed[read] + 0) << held_bits
            held_bits = held_bits + 8
            read = read + 1
        codes[index] = held & (1 << bits) - 1
        held = held >> bits
        held_bits = held_bits - bits


@compiled_simd
def _relative_error(approximate: _Parts, exact: _Parts, links: int) -> float:
    """Mean square error over mean gain, averaged over the links that have any gain."""
    errors = np.empty(len(exact), np.float32)
    gains = np.empty(len(exact), np.float32)
    for index in range(len(exact)):
        errors[index] = (approximate[index] - exact[index]) ** 2
        gains[index] = exact[index] ** 2
    _fold(errors, 2 * links, False)
    _fold(gains, 2 * links, False)
    total = 0.0
    counted = 0
    for link in range(links):
        gain = gains[2 * link] + gains[2 * link + 1]
        total = total + (errors[2 * link] + errors[2 * link + 1]) / max(gain, _TINY)
        counted = counted + (gain > 0)
    return float(total / max(counted, 1))


@compiled_step
def _fold(values: _Parts, width: int, takes_most: bool) -> None:
    """Reduce rows of `width` values to the first, by halves, which runs on vector units: to their sum or their most."""
    rows = len(values) // width
    while rows > 1:
        kept = (rows + 1) // 2
        low = values[: (rows - kept) * width]
        high = values[kept * width : rows * width]
        for index in range(len(high)):
            low[index] = max(low[index], high[index]) if takes_most else low[index] + high[index]
        rows = kept
