"""A window is run with only the users who appear in it. This widens its records to all users of the run."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulator.results.counting import PACKET_USER
from emulator.results.record import TtiRecord
from emulator.world.world import World
from protocols.allocation import NOBODY, Allocation
from protocols.request import LEAST_MEAN_BPS

_ABSENT = {  # all else is 0
    "positions_m": np.nan,
    "serving_rrh": NOBODY,
    "csi_age_s": np.inf,
    "delay_budget_s": np.inf,
    "mean_delivered_bps": LEAST_MEAN_BPS,
}
_OF_RECORD = (
    *("amplitudes", "gains", "positions_m", "present", "serving_rrh"),
    *("delivered_bits", "dropped_bits", "packets_lost"),
)
_OF_REQUEST = (
    *("gains", "rates_bps", "margin_db", "gain_error", "csi_age_s"),
    *("queued_bits", "acked_bits", "failed_bits", "serving_rrh"),
    *("head_of_line_s", "delay_budget_s", "mean_delivered_bps"),
    *("channel", "beam_index", "harq_prbs", "harq_free", "harq_bits", "wideband_cqi", "subband_cqi", "cqi_power_w"),
)


def widened(record: TtiRecord, world: World) -> TtiRecord:
    """The record with an entry for each of the world's users; those outside its window are absent."""
    count = len(world.user_ids)
    window = world.window_of(record.tti)
    if window is None or len(window.users) == count:
        return record
    users = np.array(window.users)

    def spread(owner: object, *names: str) -> dict[str, Any]:
        wide: dict[str, NDArray[Any]] = {}
        for name in names:
            if (values := getattr(owner, name)) is not None:
                wide[name] = np.full((count, *values.shape[1:]), _ABSENT.get(name, 0), values.dtype)
                wide[name][users] = values
        return wide

    def renumbered(allocation: Allocation) -> Allocation:
        return replace(allocation, user=np.append(users, NOBODY)[allocation.user])

    packets_bits = dict(zip(window.users, record.packets_bits, strict=True))
    packets_done = record.packets_done.copy()
    packets_done[:, PACKET_USER] = users[packets_done[:, PACKET_USER]]
    cell = replace(record.request.cell, users=count, user_groups=tuple(world.user_groups))
    return replace(
        record,
        **spread(record, *_OF_RECORD),
        packets_bits=[packets_bits.get(user, ()) for user in range(count)],
        request=replace(record.request, cell=cell, **spread(record.request, *_OF_REQUEST)),
        allocation=renumbered(record.allocation),
        on_air=renumbered(record.on_air),
        reception=replace(record.reception, **spread(record.reception, "user_rates_bps")),
        packets_done=packets_done,
    )
