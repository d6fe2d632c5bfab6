"""CQI reports (TS 38.214, 5.2.2): what a UE makes of its gains, and what the BBU rebuilds from that.

One CQI spans some 30 dB, and a cell's links span twice that. So each RRH's *RSRP*, its gain averaged over time and
band, is reported too, and its CQIs assume no interference and the power at which that gain has REFERENCE_SNR_DB.
If the gain over the band has just moved out of the CQIs' range, the report states that gain in place of the RSRP.
With several antennas, the CQIs are those of the best beam of a codebook.
"""

import math
from typing import NamedTuple

import numpy as np

from nodes.fronthaul.reports.codebook import along_beams, best_beams
from nodes.fronthaul.reports.measurement import Measurement
from nodes.nr.curves import cqi_levels
from nodes.nr.eesm import highest_reached
from nodes.runtime.compiled import compiled, compiled_inline, compiled_step
from protocols.arrays import Bytes, Fields, Floats
from protocols.cqi import HEAD_BYTES, OFFSET_BITS, REST_BYTE, USER_HIGH_BYTE, USER_LOW_BYTE, Cqi, CqiLayout
from protocols.csi import NO_ERRORS, Csi
from protocols.request import Cell

REFERENCE_SNR_DB = 9.0  # the middle of the CQI table
_REFERENCE_SNR = 10 ** (REFERENCE_SNR_DB / 10)
_HIGHEST_CQI = 15
_CQI_REACH = 10.0  # a gain within this factor of the RSRP lies inside the table
_STEP_DB = 2.0  # between CQIs

_LOWEST_RSRP_DB = -220  # of code 0, which stands for no path. Each code is 1 dB more.
_HIGHEST_RSRP_CODE = 255
_RSRP_OF_CODE = np.append(0, 10 ** ((_LOWEST_RSRP_DB + np.arange(1, _HIGHEST_RSRP_CODE + 1)) / 10))

# The two outer offsets stand for all that lies beyond them too.
_LOWEST_OFFSET = -1
_HIGHEST_OFFSET = 2
_OFFSETS_A_BYTE = 8 // OFFSET_BITS
# Where a sub-band is taken to lie above its CQI's threshold: mid-step, and further out for the two outer offsets.
_ABOVE_THRESHOLD_DB = np.array([-0.5, 0.5, 0.5, 1.0]) * _STEP_DB
_ROUNDING_ERROR = (math.log(10) / 20 * _STEP_DB) ** 2 / 12  # the variance of an amplitude, divided by its gain


class _CqiFields(NamedTuple):
    """Views of one report's bytes. The first three go by link."""

    rrhs: Bytes
    rsrp_codes: Bytes
    wideband: Bytes
    offsets: Bytes


class CqiCodec:
    """Writes and reads the reports whose bytes `protocols.cqi` lays out. `table` is the MCS table."""

    def __init__(self, layout: CqiLayout, cell: Cell, table: int, always_rsrp: bool = False) -> None:
        self._always_rsrp = always_rsrp
        self._has_rest = layout.has_rest
        self._cell = cell
        self.links = layout.links
        self.report_bytes = layout.report_bytes
        thresholds_db, self._beta = cqi_levels(table)
        self._needed_snr = 10 ** (thresholds_db / 10)
        self._relative_amplitudes = _relative_amplitudes(thresholds_db)

    def encode(self, measured: Measurement, reports: Bytes) -> None:
        """Write these users' rows of `reports[user, byte]`."""
        antennas = self._cell.antennas
        if antennas > 1:
            beam, amplitudes = best_beams(measured.amplitudes, antennas)
            measured = measured._replace(amplitudes=amplitudes)
        width = self._cell.cqi_subband_subcarriers
        _write_reports(tuple(measured), width, self._needed_snr, self._beta, self._always_rsrp, reports)
        if antennas > 1:
            reports[measured.users, -self.links :] = beam

    def decode(self, encoded: bytearray) -> tuple[Csi, Cqi]:
        """From reports that lie end to end: amplitudes with no phase, and the CQIs by report and link."""
        cell = self._cell
        count = len(encoded) // self.report_bytes
        reports = np.ndarray((count, self.report_bytes), np.uint8, encoded)
        csi = Csi(
            users=np.empty(count, np.int64),
            amplitudes=np.empty((count, cell.subcarriers, self.links), np.complex64),
            rrhs=np.empty((count, self.links), np.int64),
            noise=np.empty(count),
            ripple=np.empty(count),
            rest_gain=np.empty(count),
            link_errors=NO_ERRORS,
        )
        cqi = Cqi(
            wideband=np.empty((count, self.links), np.uint8),
            subband=np.empty((count, cell.cqi_subbands, self.links), np.uint8),
            power_w=np.empty((count, self.links)),
            beam=np.zeros((count, self.links), np.uint8),
        )
        width = cell.cqi_subband_subcarriers
        _read_reports(reports, width, self._relative_amplitudes, self._has_rest, cell.noise_w, tuple(csi), tuple(cqi))
        if cell.antennas > 1:
            cqi = cqi._replace(power_w=cqi.power_w / cell.antennas, beam=reports[:, -self.links :].copy())
            csi = csi._replace(amplitudes=along_beams(csi.amplitudes, cqi.beam, cell.antennas))
        return csi, cqi


def _relative_amplitudes(thresholds_db: Floats) -> Floats:
    """[wideband CQI, offset code] The amplitude that a sub-band is taken to have, if the RSRP is 1."""
    # The table goes on in even steps at both ends.
    below_db = thresholds_db[1] - _STEP_DB * np.array([2, 1])
    above_db = thresholds_db[_HIGHEST_CQI] + _STEP_DB * np.array([1, 2])
    ladder_db = np.concatenate([below_db, thresholds_db[1:], above_db])
    rungs = np.arange(_HIGHEST_CQI + 1)[:, None] + np.arange(len(_ABOVE_THRESHOLD_DB))
    snr_db: Floats = ladder_db[rungs] + _ABOVE_THRESHOLD_DB
    return 10 ** ((snr_db - REFERENCE_SNR_DB) / 20)


@compiled
def _write_reports(
    measurement: Fields, subband_width: int, needed_snr: Floats, beta: Floats, always_rsrp: bool, reports: Bytes
) -> None:
    measured = Measurement(*measurement)
    _, subcarriers, links = measured.amplitudes.shape
    gains = np.empty(subcarriers)
    snr = np.empty(subcarriers)
    for report, user in enumerate(measured.users):
        row = reports[user]
        row[USER_LOW_BYTE] = user % 256
        row[USER_HIGH_BYTE] = user // 256
        row[REST_BYTE] = _rsrp_code(measured.rest_gain[report])
        fields = _fields_of(row, links)
        fields.offsets[:] = 0
        for link in range(links):
            band_gain = 0.0
            for n in range(subcarriers):
                amplitude = measured.amplitudes[report, n, link]
                gains[n] = np.float64(amplitude.real) ** 2 + np.float64(amplitude.imag) ** 2
                band_gain += gains[n] / subcarriers
            rsrp = measured.rsrp[report, link]
            is_within_reach = rsrp / _CQI_REACH <= band_gain <= rsrp * _CQI_REACH
            rsrp_code = _rsrp_code(rsrp if is_within_reach or always_rsrp else band_gain)
            snr_per_gain = _REFERENCE_SNR / _RSRP_OF_CODE[rsrp_code] if rsrp_code else 0.0
            for n in range(subcarriers):
                snr[n] = snr_per_gain * gains[n]
            wideband = highest_reached(snr, beta, needed_snr, _HIGHEST_CQI)
            fields.rrhs[link] = measured.rrhs[report, link]
            fields.rsrp_codes[link] = rsrp_code
            fields.wideband[link] = wideband
            for subband, start in enumerate(range(0, subcarriers, subband_width)):
                offset = highest_reached(snr[start : start + subband_width], beta, needed_snr, _HIGHEST_CQI) - wideband
                code = min(max(offset, _LOWEST_OFFSET), _HIGHEST_OFFSET) - _LOWEST_OFFSET
                byte, slot = divmod(subband * links + link, _OFFSETS_A_BYTE)
                fields.offsets[byte] |= code << (OFFSET_BITS * slot)


@compiled
def _read_reports(
    reports: Bytes,
    subband_width: int,
    relative_amplitudes: Floats,
    has_rest: bool,
    noise_w: float,
    csi_fields: Fields,
    cqi_fields: Fields,
) -> None:
    csi = Csi(*csi_fields)
    cqi = Cqi(*cqi_fields)
    _, subcarriers, links = csi.amplitudes.shape
    for report in range(len(reports)):
        row = reports[report]
        fields = _fields_of(row, links)
        csi.users[report] = row[USER_LOW_BYTE] + 256 * row[USER_HIGH_BYTE]
        csi.noise[report] = 0.0
        csi.ripple[report] = _ROUNDING_ERROR
        csi.rest_gain[report] = _RSRP_OF_CODE[row[REST_BYTE]] if has_rest else np.nan
        for link in range(links):
            wideband = np.int64(fields.wideband[link])
            rsrp = _RSRP_OF_CODE[fields.rsrp_codes[link]]
            csi.rrhs[report, link] = fields.rrhs[link]
            cqi.wideband[report, link] = wideband
            cqi.power_w[report, link] = _REFERENCE_SNR * noise_w / rsrp if rsrp else 0.0
            for subband, start in enumerate(range(0, subcarriers, subband_width)):
                byte, slot = divmod(subband * links + link, _OFFSETS_A_BYTE)
                code = (np.int64(fields.offsets[byte]) >> (OFFSET_BITS * slot)) % 2**OFFSET_BITS
                cqi.subband[report, subband, link] = min(max(wideband + code + _LOWEST_OFFSET, 0), _HIGHEST_CQI)
                for n in range(start, min(start + subband_width, subcarriers)):
                    csi.amplitudes[report, n, link] = math.sqrt(rsrp) * relative_amplitudes[wideband, code]


@compiled_inline
def _fields_of(row: Bytes, links: int) -> _CqiFields:
    body = row[HEAD_BYTES:]
    return _CqiFields(body[:links], body[links : 2 * links], body[2 * links : 3 * links], body[3 * links :])


@compiled_step
def _rsrp_code(gain: float) -> int:
    code = np.rint(10 * math.log10(gain + 1e-99) - _LOWEST_RSRP_DB)
    return int(min(max(code, 0), _HIGHEST_RSRP_CODE))
