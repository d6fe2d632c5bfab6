"""The figures of a set of users: of each group, and some of them for the whole cell."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emulator.results.metrics import Metrics
from emulator.results.packets import delay_figures
from emulator.results.result import Columns
from emulator.results.statistics import ratio
from protocols.arrays import Flags, Floats


def groups_summary(metrics: Metrics, per_user: Columns, by_user: Mapping[str, Floats]) -> dict[str, dict[str, Any]]:
    """By each group's name. Users in no group are left out."""
    duration_s = metrics.ttis * metrics.cell.tti_s
    delays = metrics.packet_book.delays()
    groups = {}
    for name in filter(None, dict.fromkeys(metrics.world.user_groups)):
        members = per_user["group"] == name
        offered_bits = by_user["offered_bits"][members].sum()
        delivered_bits = by_user["delivered_bits"][members].sum()
        delivered = by_user["packets"][members].sum()
        late = by_user["packets"][members & ~metrics.budgets.can_be_met].sum()
        lost = metrics.packet_book.lost[members].sum()
        is_own = members[delays.user]
        groups[name] = {
            "users": int(members.sum()),
            "offered_rate_bps": ratio(offered_bits, duration_s),
            "delivered_rate_bps": ratio(delivered_bits, duration_s),
            "delivered_share": ratio(delivered_bits, offered_bits),
            **user_rates(metrics, per_user, members),
            "mean_power_w": ratio(by_user["power_w"][members].sum(), metrics.ttis),
            "packets_delivered": int(delivered),
            "packet_loss_share": ratio(lost + late, lost + delivered) if metrics.packet_book.is_whole else None,
            **delay_figures(delays.delay_s[is_own], delays.packets[is_own]),
        }
    return groups


def user_rates(metrics: Metrics, per_user: Columns, members: Flags) -> dict[str, float | None]:
    """How the rate is spread over those members who have traffic."""
    rates_bps = per_user["delivered_rate_bps"]
    has_traffic = (per_user["offered_bits"] > 0) | metrics.full_buffer
    known_bps = rates_bps[members & has_traffic & np.isfinite(rates_bps)]
    perceived_bps = per_user["perceived_rate_bps"][members & np.isfinite(per_user["perceived_rate_bps"])]
    with np.errstate(divide="ignore"):  # one user with no rate makes the geometric mean 0
        return {
            "user_rate_p5_bps": float(np.percentile(known_bps, 5)) if len(known_bps) else None,
            "geometric_mean_rate_bps": float(np.exp(np.log(known_bps).mean())) if len(known_bps) else None,
            "perceived_rate_bps": ratio(perceived_bps.sum(), len(perceived_bps)),
        }
