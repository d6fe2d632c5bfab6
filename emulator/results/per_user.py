"""The table by user."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulator.results.metrics import Metrics
from emulator.results.packets import DELAY_KEYS, delay_figures, delays_s
from emulator.results.result import Columns
from nodes.allocators import OVER_TIME
from protocols.arrays import Floats

MET_SHARE = 0.99  # of its offered bits, for a user to have met its rate
_GRACE_ROUND_TRIPS = 2


def per_user_table(metrics: Metrics, by_user: Mapping[str, Floats]) -> Columns:
    """From each user's counts."""

    def counted(*names: str) -> Columns:
        return {name: np.rint(by_user[name]).astype(np.int64) for name in names}

    def mean(name: str, over: str) -> Floats:
        return by_user[name] / by_user[over]

    def blocks() -> Columns:
        return {"block_error_rate": mean("blocks_failed", "blocks"), "mean_mcs": mean("block_mcs", "blocks")}

    def due_bits() -> Floats:
        """The offered bits, minus those that may normally still be pending as the run ends."""
        grace_ttis = np.full(metrics.cell.users, _GRACE_ROUND_TRIPS * metrics.timeline.feedback_ttis)
        if metrics.world.scenario.allocator.name in OVER_TIME:  # its bits wait on purpose
            grace_ttis += metrics.budgets.max_wait_ttis
        pending_bits = by_user["offered_bits"] - by_user["delivered_bits"] - by_user["dropped_bits"]
        grace_bits = mean("offered_bits", "present_ttis") * grace_ttis * len(metrics.world.windows)
        return np.asarray(by_user["offered_bits"] - np.minimum(pending_bits, grace_bits))

    def met_rate() -> NDArray[Any]:
        """Whoever has no traffic, or a full buffer, has no rate to miss."""
        is_met = (by_user["delivered_bits"] > 0) & (by_user["delivered_bits"] >= MET_SHARE * due_bits())
        return np.asarray((is_met & metrics.budgets.can_be_met) | (by_user["offered_bits"] == 0) | metrics.full_buffer)

    with np.errstate(invalid="ignore", divide="ignore"):  # a mean over nothing is NaN
        return {
            "user": np.arange(metrics.cell.users),
            "id": np.array(metrics.world.user_ids, np.str_),
            "group": np.array(metrics.world.user_groups, np.str_),
            **counted("offered_bits", "delivered_bits", "shed_bits", "dropped_bits"),
            "delivered_share": mean("delivered_bits", "offered_bits"),
            "delivered_rate_bps": mean("delivered_bits", "present_ttis") / metrics.cell.tti_s,
            "met_rate": met_rate(),
            "mean_power_w": mean("power_w", "present_ttis"),
            "delay_mean_s": delays_s(metrics.timeline, mean("delay_ttis", "packets")),
            "mean_margin_db": mean("margin_db", "present_ttis"),
            "mean_csi_age_s": mean("csi_age_s", "csi_ttis"),
            "error_rate": mean("layers_failed", "layers_sent"),
            "outage_share": mean("outage_ttis", "demand_ttis"),
            **counted("present_ttis", "served_ttis", "unserved_ttis", "layers_sent", "sic_attempts", "sic_failures"),
            **(blocks() if metrics.cell.nr else {}),
            **_packet_columns(metrics, by_user["packets"]),
        }


def _packet_columns(metrics: Metrics, delivered: Floats) -> Columns:
    """`delivered[user]` counts packets. A lost packet counts in the perceived rate as 0."""
    book = metrics.packet_book
    settled = delivered + book.lost if book.is_whole else np.nan
    late = np.where(metrics.budgets.can_be_met, 0, delivered)
    delays = book.delays()
    starts = np.searchsorted(delays.user, np.arange(len(delivered) + 1))
    figures = [delay_figures(delays.delay_s[a:b], delays.packets[a:b]) for a, b in pairwise(starts)]
    return {
        "packet_loss_share": (book.lost + late) / settled,
        **{key: np.array([own[key] for own in figures], np.float64) for key in DELAY_KEYS if key != "delay_mean_s"},
        "perceived_rate_bps": book.rate_sum_bps / settled,
    }
