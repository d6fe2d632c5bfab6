"""Write and read CSI reports of complex amplitudes, whose bytes `protocols.csi` lays out."""

import numpy as np

from nodes.fronthaul.reports.measurement import Measurement
from nodes.fronthaul.reports.quantiser import read_codes, relative_error, write_codes
from nodes.runtime.compiled import compiled, compiled_step
from protocols.arrays import Amplitudes, Bytes, Floats, Ints
from protocols.csi import HEAD_BYTES, NO_ERRORS, NOISE_WORD, RIPPLE_WORD, USER_WORD, Csi, CsiLayout


class AmplitudeCodec:
    """The centre subcarrier stands for its sub-band. With `bits`, the values are quantised."""

    def __init__(self, layout: CsiLayout) -> None:
        self._layout = layout
        self.links = layout.links
        self.report_bytes = layout.report_bytes
        self._has_errors = layout.tail_start > layout.errors_start
        starts = np.arange(0, layout.subcarriers, layout.subband_subcarriers)
        ends = np.minimum(starts + layout.subband_subcarriers, layout.subcarriers)
        self._centres = (starts + ends) // 2
        self._subband_of = np.arange(layout.subcarriers) // layout.subband_subcarriers

    def encode(self, measured: Measurement, reports: Bytes) -> None:
        """Write these users' rows of `reports[user, byte]`."""
        layout = self._layout
        users = measured.users
        amplitudes = measured.amplitudes
        _write_frames(users, measured.rrhs, measured.noise, measured.rest_gain, layout.tail_start, reports)
        if layout.subbands < layout.subcarriers:
            amplitudes = _thin(users, amplitudes, self._centres, self._subband_of, reports)
        if layout.bits is None:
            _write_values(users, amplitudes, reports)
        else:
            write_codes(users, amplitudes, layout.bits, reports)
        if self._has_errors:
            reports[users, layout.errors_start : layout.tail_start] = measured.link_errors.astype("<f4").view(np.uint8)

    def decode(self, encoded: bytearray) -> Csi:
        """Decode reports that lie end to end."""
        layout = self._layout
        count = len(encoded) // self.report_bytes
        reports = np.ndarray((count, self.report_bytes), np.uint8, encoded)
        users = np.empty(count, np.int64)
        rrhs = np.empty((count, self.links), np.int64)
        noise = np.empty(count)
        ripple = np.empty(count)
        rest_gain = np.empty(count)
        _read_frames(reports, layout.tail_start, users, rrhs, noise, ripple, rest_gain)
        amplitudes = np.empty((count, layout.subbands, layout.columns), np.complex64)
        if layout.bits is None:
            _read_values(reports, amplitudes)
        else:
            read_codes(reports, layout.bits, amplitudes)
        if layout.subbands < layout.subcarriers:
            amplitudes = amplitudes.take(self._subband_of, axis=1)
        link_errors = NO_ERRORS
        if self._has_errors:
            link_errors = reports[:, layout.errors_start : layout.tail_start].copy().view("<f4").astype(np.float64)
        return Csi(users, amplitudes, rrhs, noise, ripple, rest_gain, link_errors)


@compiled
def _write_frames(users: Ints, rrhs: Ints, noise: Floats, rest_gain: Floats, tail_start: int, reports: Bytes) -> None:
    """Write all but the values. A report that holds every RRH has no tail."""
    links = rrhs.shape[1]
    for report in range(len(users)):
        row = reports[users[report]]
        head = row[:HEAD_BYTES].view(np.float32)
        head.view(np.uint32)[USER_WORD] = users[report]
        head[NOISE_WORD] = noise[report]
        head[RIPPLE_WORD] = 0
        tail = row[tail_start:]
        if len(tail) > 0:
            for link in range(links):
                tail[link] = rrhs[report, link]
        if len(tail) > links:
            tail[links:].view(np.float32)[0] = rest_gain[report]


@compiled
def _read_frames(
    reports: Bytes, tail_start: int, users: Ints, rrhs: Ints, noise: Floats, ripple: Floats, rest_gain: Floats
) -> None:
    links = rrhs.shape[1]
    for report in range(len(reports)):
        head = reports[report][:HEAD_BYTES].view(np.float32)
        users[report] = head.view(np.uint32)[USER_WORD]
        noise[report] = head[NOISE_WORD]
        ripple[report] = head[RIPPLE_WORD]
        tail = reports[report][tail_start:]
        for link in range(links):
            rrhs[report, link] = tail[link] if len(tail) > 0 else link
        rest_gain[report] = tail[links:].view(np.float32)[0] if len(tail) > links else np.nan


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
    """[report, sub-band, link] The values at the centres. The error that this makes is each report's ripple."""
    _, subcarriers, links = amplitudes.shape
    thinned = np.empty((len(users), len(centres), links), np.complex64)
    held = np.empty((subcarriers, links), np.complex64)
    for report in range(len(users)):
        for n in range(subcarriers):
            for link in range(links):
                held[n, link] = amplitudes[report, centres[subband_of[n]], link]
                thinned[report, subband_of[n], link] = held[n, link]
        exact = amplitudes[report].reshape(-1).view(np.float32)
        head = reports[users[report]][:HEAD_BYTES].view(np.float32)
        head[RIPPLE_WORD] = relative_error(held.reshape(-1).view(np.float32), exact, links)
    return thinned
