"""CQI reports (TS 38.214, 5.2.2): what a UE makes of its gains, and what the BBU rebuilds from that.

One CQI spans some 30 dB, and a cell's links span twice that. So each RRH's *RSRP*, its gain averaged over time and
band, is reported too, and its CQIs assume no interference and the power at which that gain has REFERENCE_SNR_DB.
"""

import math

import numpy as np

from nodes.nr.curves import cqi_levels
from nodes.nr.eesm import mean_of, reaches
from nodes.runtime.compiled import compiled, compiled_inline, compiled_step
from protocols.arrays import Amplitudes, Bytes, Floats, Ints
from protocols.cqi import HEAD_BYTES, CqiLayout
from protocols.csi import Csi
from protocols.request import Cell

REFERENCE_SNR_DB = 9.0  # the middle of the CQI table
_REFERENCE_SNR = 10 ** (REFERENCE_SNR_DB / 10)
_LOWEST_RSRP_DB = -220  # of code 0, which stands for no path. Each code is 1 dB more.
_LOWEST_OFFSET, _HIGHEST_OFFSET = -1, 2  # both stand for all that lies beyond them too
_STEP_DB = 2.0
# Where a sub-band is taken to lie above its CQI's threshold: mid-step, and further out for the two open-ended offsets.
_ABOVE_THRESHOLD_DB = np.array([-0.5, 0.5, 0.5, 1.0]) * _STEP_DB
_ROUNDING_ERROR = (math.log(10) / 20 * _STEP_DB) ** 2 / 12  # of an amplitude, over its gain


class CqiCodec:
    """It does for CQI what `CsiCodec` does for amplitudes."""

    def __init__(self, layout: CqiLayout, cell: Cell, table: int) -> None:
        self._layout = layout
        self._cell = cell
        self.links = layout.links
        self.report_bytes = layout.report_bytes
        thresholds_db, beta = cqi_levels(table)
        self._levels = (10 ** (thresholds_db / 10), beta)
        self._no_rest = np.zeros(cell.users)
        # By wideband CQI and offset, as a gain over the RSRP. The table goes on in even steps at both ends.
        ends_db = thresholds_db[1] - _STEP_DB * np.array([2, 1]), thresholds_db[-1] + _STEP_DB * np.array([1, 2])
        ladder_db = np.concatenate([ends_db[0], thresholds_db[1:], ends_db[1]])
        snr_db = ladder_db[np.arange(16)[:, None] + np.arange(4)] + _ABOVE_THRESHOLD_DB
        self._amplitudes = 10 ** ((snr_db - REFERENCE_SNR_DB) / 20)
        self._rsrp = np.append(0, 10 ** ((_LOWEST_RSRP_DB + np.arange(1, 256)) / 10))

    def encode(
        self,
        users: Ints,
        amplitudes: Amplitudes,
        rrhs: Ints,
        _noise: float,
        rest_gain: Floats,
        strength: Floats,
        rows: Bytes,
    ) -> None:
        """Write these users' `rows[user, byte]`. `strength[report, link]` is the RSRP, and the rest are as in `Csi`."""
        measured = users, amplitudes, rrhs, strength, rest_gain if self._layout.has_rest else self._no_rest
        _write_reports(measured, self._rsrp, self._cell.cqi_subband_subcarriers, self._levels, rows)

    def decode(self, encoded: bytearray) -> Csi:
        """Amplitudes with no phase, one value a sub-band, from reports that lie end to end."""
        cell = self._cell
        count = len(encoded) // self.report_bytes
        links = self.links
        rows = np.ndarray((count, self.report_bytes), np.uint8, encoded)
        users = np.empty(count, np.int64)
        rrhs = np.empty((count, links), np.int64)
        errors = np.empty((3, count))
        csi = users, np.empty((count, cell.subcarriers, links), np.complex64), rrhs, errors
        cqi = (
            np.empty((count, links), np.uint8),
            np.empty((count, cell.cqi_subbands, links), np.uint8),
            np.empty(rrhs.shape),
        )
        tables = self._rsrp, self._amplitudes
        _read_reports(rows, cell.cqi_subband_subcarriers, tables, self._layout.has_rest, cell.noise_w, csi, cqi)
        return Csi(*csi, cqi)


@compiled
def _write_reports(
    measured: tuple[Ints, Amplitudes, Ints, Floats, Floats],
    rsrps: Floats,
    width: int,
    levels: tuple[Floats, Floats],
    rows: Bytes,
) -> None:
    users, amplitudes, rrhs, strength, rest_gain = measured
    reports, subcarriers, links = amplitudes.shape
    snr = np.empty(subcarriers)
    for report in range(reports):
        row = rows[users[report]]
        names, rsrp, wideband, offsets = _fields(row, links)
        row[0] = users[report] & 255
        row[1] = users[report] >> 8
        row[2] = _rsrp_code(rest_gain[report])
        offsets[:] = 0
        for link in range(links):
            names[link] = rrhs[report, link]
            rsrp[link] = _rsrp_code(strength[report, link])
            scale = _REFERENCE_SNR / rsrps[rsrp[link]] if rsrp[link] else 0.0
            for n in range(subcarriers):
                amplitude = amplitudes[report, n, link]
                snr[n] = scale * (np.float64(amplitude.real) ** 2 + np.float64(amplitude.imag) ** 2)
            wideband[link] = overall = _cqi(snr, levels)
            for start in range(0, subcarriers, width):
                offset = min(max(_cqi(snr[start : start + width], levels) - overall, _LOWEST_OFFSET), _HIGHEST_OFFSET)
                place = start // width * links + link
                offsets[place // 4] |= offset - _LOWEST_OFFSET << 2 * (place % 4)


@compiled_inline
def _fields(row: Bytes, links: int) -> tuple[Bytes, Bytes, Bytes, Bytes]:
    """A report's RRHs, RSRPs, wideband CQIs and offsets."""
    body = row[HEAD_BYTES:]
    return body[:links], body[links : 2 * links], body[2 * links : 3 * links], body[3 * links :]


@compiled_step
def _rsrp_code(gain: float) -> int:
    return int(min(max(np.rint(10 * math.log10(gain + 1e-99) - _LOWEST_RSRP_DB), 0), 255))


@compiled_step
def _cqi(snr: Floats, levels: tuple[Floats, Floats]) -> int:
    """The highest whose block would fail at most one time in ten."""
    thresholds, beta = levels
    cqi = len(thresholds) - 1
    ceiling = mean_of(snr, len(snr))
    while cqi and (ceiling < thresholds[cqi] or not reaches(snr, len(snr), beta[cqi], thresholds[cqi])):
        cqi -= 1
    return cqi


@compiled
def _read_reports(
    rows: Bytes,
    width: int,
    tables: tuple[Floats, Floats],
    has_rest: bool,
    noise_w: float,
    csi: tuple[Ints, Amplitudes, Ints, Floats],
    cqi: tuple[Bytes, Bytes, Floats],
) -> None:
    (rsrps, over_rsrp) = tables
    (users, amplitudes, rrhs, errors) = csi
    (widebands, subbands, power_w) = cqi
    reports, subcarriers, links = amplitudes.shape
    for report in range(reports):
        row = rows[report]
        names, rsrp, wideband, offsets = _fields(row, links)
        users[report] = row[0] + 256 * row[1]
        errors[0, report] = 0.0
        errors[1, report] = _ROUNDING_ERROR
        errors[2, report] = rsrps[row[2]] if has_rest else np.nan
        for link in range(links):
            overall = wideband[link] + 0
            gain = rsrps[rsrp[link]]
            rrhs[report, link] = names[link]
            widebands[report, link] = overall
            power_w[report, link] = _REFERENCE_SNR * noise_w / gain if gain else 0.0
            for subband in range(subbands.shape[1]):
                place = subband * links + link
                code = (offsets[place // 4] + 0) >> 2 * (place % 4) & 3
                subbands[report, subband, link] = min(max(overall + code + _LOWEST_OFFSET, 0), 15)
                for n in range(subband * width, min((subband + 1) * width, subcarriers)):
                    amplitudes[report, n, link] = math.sqrt(gain) * over_rsrp[overall, code]
