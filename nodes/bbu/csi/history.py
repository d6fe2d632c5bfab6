"""Each user's last few reports, in a ring of slots. A user's *links* are the RRHs that it reports."""

from typing import NamedTuple

import numpy as np

from nodes.bbu.csi.doppler import LAGS
from nodes.bbu.csi.prediction import NEVER
from nodes.runtime.compiled import compiled
from protocols.allocation import NOBODY
from protocols.arrays import Fields, Flags, Floats, Ints, Parts, Records
from protocols.csi import Csi
from protocols.request import Cell

SLOTS = LAGS + 1
_USER = np.dtype(
    [
        ("newest", "i8"),  # the slot of its last report
        # As that report states them; see `Csi`.
        ("noise", "f8"),
        ("ripple", "f8"),
        ("rest_gain", "f8"),
        ("turn_rad", "f8"),  # 2 pi times the Doppler shift times the TTI
        ("weights", "f4", (SLOTS,)),  # of each report in the estimate, newest first
        ("error_share", "f8"),  # the estimate's mean square error, divided by the mean gain
        # What the weights were worked out for.
        ("filter_ages_ttis", "i8", (SLOTS,)),
        ("filter_turn_rad", "f8"),
        ("filter_noise", "f8"),
    ]
)


class History(NamedTuple):
    """What the BBU keeps of the reports.

    Attributes:
        reports: [user, slot, part] The amplitudes [subcarrier, link, antenna], as flat real and imaginary parts.
        measured_tti: [user, slot] Or `NEVER`.
        rrhs: [user, link]
        link_errors: [user, link] As the newest report states them; see `Csi`.
        users: [user] Records of `_USER`.
    """

    reports: Parts
    measured_tti: Ints
    rrhs: Ints
    link_errors: Floats
    users: Records
    antennas: int


def empty_history(cell: Cell, links: int, slots: int) -> History:
    """Before any report."""
    users = np.zeros(cell.users, _USER)
    users["weights"][:, 0] = 1  # hold the newest report
    return History(
        reports=np.zeros((cell.users, slots, 2 * cell.subcarriers * links * cell.antennas), np.float32),
        measured_tti=np.full((cell.users, slots), NEVER, np.int64),
        rrhs=np.tile(np.arange(links), (cell.users, 1)),
        link_errors=np.zeros((cell.users, links)),
        users=users,
        antennas=cell.antennas,
    )


@compiled
def store_reports(
    tti: int,
    first_tti: int,
    csi_fields: Fields,
    counts: Ints,
    history_fields: Fields,
    serving_rrh: Ints,
    is_kept: Flags,
) -> None:
    """Put a TTI's reports, `counts[rrh]` from each RRH, into their users' rings, unless they have been overtaken."""
    csi = Csi(*csi_fields)
    history = History(*history_fields)
    slots = history.reports.shape[1]
    via_rrh = NOBODY
    end_of_rrh = 0
    for report, k in enumerate(csi.users):
        while report >= end_of_rrh:
            via_rrh += 1
            end_of_rrh += counts[via_rrh]
        user = history.users[k]
        previous_tti = history.measured_tti[k, user["newest"]]
        is_kept[report] = tti > previous_tti
        if not is_kept[report]:
            continue

        starts_anew = False
        if NEVER < previous_tti < first_tti:  # a report of attaching, which holds the channel of `first_tti`
            history.measured_tti[k, user["newest"]] = first_tti
            starts_anew = tti <= first_tti
        for link in range(csi.rrhs.shape[1]):
            if history.rrhs[k, link] != csi.rrhs[report, link]:  # the older reports are of other RRHs
                history.rrhs[k, link] = csi.rrhs[report, link]
                starts_anew = True
        if starts_anew:
            for slot in range(slots):
                history.measured_tti[k, slot] = NEVER

        user["newest"] = (user["newest"] + 1) % slots
        user["noise"] = csi.noise[report]
        user["ripple"] = csi.ripple[report]
        user["rest_gain"] = csi.rest_gain[report]
        for link in range(csi.link_errors.shape[1]):
            history.link_errors[k, link] = csi.link_errors[report, link]
        history.measured_tti[k, user["newest"]] = tti
        serving_rrh[k] = via_rrh
        source = csi.amplitudes[report].reshape(-1).view(np.float32)
        target = history.reports[k, user["newest"]]
        for part in range(len(source)):
            target[part] = source[part]
