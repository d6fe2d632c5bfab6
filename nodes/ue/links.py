"""A user's *links*: the RRHs that it reports, which are its strongest."""

from typing import NamedTuple

import numpy as np

from nodes.runtime.compiled import compiled
from nodes.runtime.vectors import list_antennas
from protocols.arrays import Amplitudes, Flags, Floats, Ints


class Links(NamedTuple):
    """Of some users.

    Attributes:
        rrhs: [report, link] In rising order.
        amplitudes: [report, subcarrier, link * antenna]
        rsrp, mean_gains: [report, link]
        rest_gain: [report] The sum of the mean gains of all other RRHs.
    """

    rrhs: Ints
    amplitudes: Amplitudes
    rsrp: Floats
    mean_gains: Floats
    rest_gain: Floats


def choose_links(
    amplitudes: Amplitudes, rows: Ints, rsrp: Floats, mean_gains: Floats, is_online: Flags, links: int
) -> Links:
    """The strongest RRHs that are online, by `rsrp[report, rrh]`. A report's channel is `amplitudes[rows[report]]`."""
    antennas = amplitudes.shape[2] // len(is_online)
    rrhs = _strongest(rsrp * is_online, links)
    reports = np.arange(len(rows))[:, None]
    kept_gains = mean_gains[reports, rrhs]
    rest_gain = np.maximum(mean_gains.sum(axis=1) - kept_gains.sum(axis=1), 0)
    return Links(rrhs, _gather(amplitudes, rows, rrhs, antennas), rsrp[reports, rrhs], kept_gains, rest_gain)


@compiled
def _strongest(rsrp: Floats, links: int) -> Ints:
    """[report, link] In rising order. Of RRHs that are equally strong, the first is taken."""
    reports, all_rrhs = rsrp.shape
    rrhs = np.empty((reports, links), np.int64)
    for report in range(reports):
        link = 0
        for rrh in range(all_rrhs):
            stronger = 0
            for other in range(rrh):
                stronger += rsrp[report, other] >= rsrp[report, rrh]
            for other in range(rrh + 1, all_rrhs):
                stronger += rsrp[report, other] > rsrp[report, rrh]
            if stronger < links and link < links:
                rrhs[report, link] = rrh
                link += 1
    return rrhs


@compiled
def _gather(amplitudes: Amplitudes, rows: Ints, rrhs: Ints, antennas: int) -> Amplitudes:
    reports, links = rrhs.shape
    subcarriers = amplitudes.shape[1]
    kept = np.empty((reports, subcarriers, links * antennas), np.complex64)
    columns = np.empty(links * antennas, np.uint64)
    for report in range(reports):
        list_antennas(rrhs[report], antennas, columns)
        own = amplitudes[rows[report]]
        for n in range(subcarriers):
            for index in range(len(columns)):
                kept[report, n, index] = own[n, columns[index]]
    return kept
