"""Each user's last few reports, in a ring. A user's *links* are the RRHs that it reports."""

import numpy as np
from numpy.typing import NDArray

from nodes.bbu.doppler import LAGS
from nodes.bbu.prediction import NEVER
from nodes.runtime.compiled import compiled
from protocols.allocation import NOBODY
from protocols.arrays import Amplitudes, Flags, Floats, Ints

USER = np.dtype(
    [
        ("newest", "i8"),  # the slot of its last report, in a ring of them
        *((name, "f8") for name in ("noise", "ripple", "rest_gain", "turn_rad")),
        # The filter: a weight for each report, newest first; the error that it leaves; and what it was made for.
        ("weights", "f4", (LAGS + 1,)),
        ("error_share", "f8"),
        ("made_for", "f8", (LAGS + 3,)),
    ]
)
Parts = NDArray[np.float32]
Ring = tuple[Parts, Ints, Ints, NDArray[np.void]]  # reports [user, slot, part], their TTIs, links' RRHs, and USER


@compiled
def store_reports(
    tti: int,
    first_tti: int,
    csi: tuple[Ints, Amplitudes, Ints, Floats],
    counts: Ints,
    ring: Ring,
    serving_rrh: Ints,
    is_kept: Flags,
) -> None:
    """Put a TTI's reports, `counts[rrh]` from each RRH, into their users' rings, unless they have been overtaken."""
    (senders, amplitudes, rrhs, errors) = csi
    (history, measured_tti, held_rrhs, users) = ring
    via = NOBODY
    end = 0
    for report in range(len(senders)):
        while report >= end:
            via += 1
            end += counts[via]
        k = senders[report]
        user = users[senders[report]]
        before_tti = measured_tti[k, user["newest"]]
        is_kept[report] = tti > before_tti
        if not is_kept[report]:
            continue
        starts_anew = False
        if NEVER < before_tti < first_tti:
            measured_tti[k, user["newest"]] = first_tti
            starts_anew = tti <= first_tti
        for link in range(rrhs.shape[1]):
            starts_anew |= rrhs[report, link] != held_rrhs[k, link]  # older reports are of other RRHs
            held_rrhs[k, link] = rrhs[report, link]
        for slot in range(history.shape[1] if starts_anew else 0):
            measured_tti[k, slot] = NEVER
        user["newest"] = (user["newest"] + 1) % history.shape[1]
        user["noise"] = errors[0, report]
        user["ripple"] = errors[1, report]
        user["rest_gain"] = errors[2, report]
        measured_tti[k, user["newest"]] = tti
        serving_rrh[k] = via
        source = amplitudes[report].reshape(-1).view(np.float32)
        target = history[k, user["newest"]]
        for part in range(len(source)):
            target[part] = source[part]
