"""Block floating point for reported amplitudes: a mid-rise quantiser whose range is each link's largest I or Q.

A report's amplitudes are handled as flat *parts* [subcarrier, link, (I, Q)], so that the loops run on vector units.
Each antenna counts as a link of its own here.
"""

import numpy as np
from numpy.typing import NDArray

from nodes.runtime.compiled import compiled, compiled_simd, compiled_step
from nodes.runtime.vectors import repeat_start
from protocols.arrays import Amplitudes, Bytes, Ints, Parts
from protocols.csi import HEAD_BYTES, HEAD_WORDS, NOISE_WORD

_TINY = 1e-37  # keeps a link with no path from dividing by zero


@compiled
def write_codes(users: Ints, amplitudes: Amplitudes, bits: int, reports: Bytes) -> None:
    """Write each link's step and the codes into the users' reports. The quantisation error adds to their noise."""
    links = amplitudes.shape[2]
    count = 2 * amplitudes.shape[1] * links
    codes_start = HEAD_BYTES + 4 * links
    half_range = np.float32(2 ** (bits - 1))
    steps = np.empty(count, np.float32)
    restored = np.empty(count, np.float32)
    codes = np.empty(count, np.int32)
    for report in range(len(users)):
        parts = amplitudes[report].reshape(-1).view(np.float32)
        row = reports[users[report]]
        words = row[:codes_start].view(np.float32)
        for index in range(count):
            steps[index] = abs(parts[index]) / half_range
        _fold(steps, 2 * links, keeps_largest=True)
        for link in range(links):
            words[HEAD_WORDS + link] = max(steps[2 * link], steps[2 * link + 1])
        _spread_steps(words, links, steps)
        for index in range(count):
            level = min(np.floor(parts[index] / max(steps[index], np.float32(_TINY))), half_range - np.float32(1))
            codes[index] = np.int32(level + half_range)
            restored[index] = (level + np.float32(0.5)) * steps[index]
        words[NOISE_WORD] += relative_error(restored, parts, links)
        _pack(codes, bits, row[codes_start:])


@compiled
def read_codes(reports: Bytes, bits: int, amplitudes: Amplitudes) -> None:
    """Fill `amplitudes[report, subcarrier, link]` from what `write_codes` wrote."""
    links = amplitudes.shape[2]
    count = 2 * amplitudes.shape[1] * links
    codes_start = HEAD_BYTES + 4 * links
    middle_code = np.float32(2 ** (bits - 1) - 0.5)
    steps = np.empty(count, np.float32)
    codes = np.empty(count, np.int32)
    for report in range(len(reports)):
        _spread_steps(reports[report][:codes_start].view(np.float32), links, steps)
        _unpack(reports[report][codes_start:], bits, codes)
        parts = amplitudes[report].reshape(-1).view(np.float32)
        for index in range(count):
            parts[index] = (np.float32(codes[index]) - middle_code) * steps[index]


@compiled_simd
def relative_error(approximate: Parts, exact: Parts, links: int) -> float:
    """The mean square error divided by the mean gain, averaged over the links that have any gain."""
    errors = np.empty(len(exact), np.float32)
    gains = np.empty(len(exact), np.float32)
    for index in range(len(exact)):
        errors[index] = (approximate[index] - exact[index]) ** 2
        gains[index] = exact[index] ** 2
    _fold(errors, 2 * links, keeps_largest=False)
    _fold(gains, 2 * links, keeps_largest=False)
    total = 0.0
    counted = 0
    for link in range(links):
        gain = gains[2 * link] + gains[2 * link + 1]
        total += (errors[2 * link] + errors[2 * link + 1]) / max(gain, _TINY)
        counted += gain > 0
    return float(total / max(counted, 1))


@compiled_step
def _spread_steps(words: Parts, links: int, steps: Parts) -> None:
    """Give every part the step that the report states for its link."""
    for part in range(2 * links):
        steps[part] = words[HEAD_WORDS + part // 2]
    repeat_start(steps, 2 * links)


@compiled_step
def _pack(codes: NDArray[np.int32], bits: int, packed: Bytes) -> None:
    """Lowest bit first."""
    if bits == 8:
        for index in range(len(codes)):
            packed[index] = codes[index]
        return
    held = 0
    held_bits = 0
    written = 0
    for code in codes:
        held |= code << held_bits
        held_bits += bits
        while held_bits >= 8:
            packed[written] = held & 255
            held >>= 8
            held_bits -= 8
            written += 1
    if held_bits:
        packed[written] = held


@compiled_step
def _unpack(packed: Bytes, bits: int, codes: NDArray[np.int32]) -> None:
    if bits == 8:
        for index in range(len(codes)):
            codes[index] = packed[index]
        return
    held = np.int64(0)
    held_bits = 0
    read = 0
    for index in range(len(codes)):
        while held_bits < bits:
            held |= np.int64(packed[read]) << held_bits
            held_bits += 8
            read += 1
        codes[index] = held & ((1 << bits) - 1)
        held >>= bits
        held_bits -= bits


@compiled_step
def _fold(values: Parts, width: int, keeps_largest: bool) -> None:
    """Reduce rows of `width` values into the first row: to their sum, or to their largest.

    The upper half of the rows is folded onto the lower half, again and again, which runs on vector units.
    """
    rows = len(values) // width
    while rows > 1:
        kept_rows = (rows + 1) // 2
        lower = values[: (rows - kept_rows) * width]
        upper = values[kept_rows * width : rows * width]
        for index in range(len(upper)):
            lower[index] = max(lower[index], upper[index]) if keeps_largest else lower[index] + upper[index]
        rows = kept_rows
