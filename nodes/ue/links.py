"""A user's *links*: the RRHs that it reports, which are its strongest."""

from typing import NamedTuple

import numpy as np

from nodes.runtime.compiled import compiled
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
    ranking = np.argsort(-rsrp * is_online, axis=1, kind="stable")
    rrhs = np.sort(ranking[:, :links], axis=1)
    reports = np.arange(len(rows))[:, None]
    kept_gains = mean_gains[reports, rrhs]
    rest_gain = np.maximum(mean_gains.sum(axis=1) - kept_gains.sum(axis=1), 0)
    return Links(rrhs, _gather(amplitudes, rows, rrhs, antennas), rsrp[reports, rrhs], kept_gains, rest_gain)


@compiled
def _gather(amplitudes: Amplitudes, rows: Ints, rrhs: Ints, antennas: int) -> Amplitudes:
    reports, links = rrhs.shape
    subcarriers = amplitudes.shape[1]
    kept = np.empty((reports, subcarriers, links * antennas), np.complex64)
    for report in range(reports):
        own = amplitudes[rows[report]]
        for column in range(links * antennas):
            link, antenna = divmod(column, antennas)
            source = np.uint64(rrhs[report, link] * antennas + antenna)  # unsigned: no check for a negative index
            for n in range(subcarriers):
                kept[report, n, column] = own[n, source]
    return kept
