"""A logged frequency response of any width, laid onto the PRBs of an NR carrier."""

import numpy as np

from emulator.readers.text.words import warning
from protocols.arrays import Amplitudes
from scenarios.errors import InputError
from scenarios.schema import Scenario
from scenarios.values import occupied_bandwidth_hz

_KEY = "channel.subcarrier_spacing_hz"


class OntoPrbs:
    """Each PRB takes the mean gain of the log's subcarriers that overlap it, and the phase of the one at its centre.

    The subcarriers are evenly spaced, and centred on the carrier.
    """

    def __init__(self, subcarriers: int, scenario: Scenario) -> None:
        prbs = scenario.cell.subcarriers
        occupied_hz = occupied_bandwidth_hz(scenario)
        divides = subcarriers % prbs == 0 or prbs % subcarriers == 0
        stated_hz = scenario.channel.subcarrier_spacing_hz
        spacing_hz = stated_hz or (occupied_hz if divides else scenario.cell.bandwidth_hz) / subcarriers
        span_hz = spacing_hz * subcarriers
        if span_hz < occupied_hz - 1:
            raise InputError(
                f"{scenario.channel.file}: {subcarriers:,} subcarriers, {spacing_hz / 1e3:g} kHz apart, span "
                f"{span_hz / 1e6:g} MHz, but the carrier's {prbs} PRBs span {occupied_hz / 1e6:g} MHz; "
                f"lower cell.bandwidth_hz, or correct {_KEY}"
            )
        # Counted in the log's subcarriers, of which number n covers n to n + 1.
        edges = (np.linspace(-occupied_hz, occupied_hz, prbs + 1) / spacing_hz + subcarriers) / 2
        starts = np.arange(subcarriers)
        overlaps = (np.minimum(edges[1:, None], starts + 1) - np.maximum(edges[:-1, None], starts)).clip(0).round(9)
        self._weights = overlaps / overlaps.sum(axis=1, keepdims=True)  # [prb, subcarrier]
        self._centres = ((edges[1:] + edges[:-1]) / 2).astype(np.int64)
        self.note = (
            f"The log's {subcarriers:,} subcarriers are taken as {spacing_hz / 1e3:g} kHz apart, and regrouped into "
            f"the carrier's {prbs} PRBs"
        )
        if stated_hz or divides:
            self.note += "."
        else:
            self.note = warning(f"{self.note}. If they are not equal parts of cell.bandwidth_hz, set {_KEY}")

    def __call__(self, sample: Amplitudes) -> Amplitudes:
        """[user, prb, rrh * antenna] from [user, subcarrier, rrh * antenna]."""
        gains = self._weights @ np.square(np.abs(sample), dtype=np.float64)
        amplitudes: Amplitudes = np.sqrt(gains) * np.exp(1j * np.angle(sample[:, self._centres]))
        return amplitudes.astype(np.complex64)
