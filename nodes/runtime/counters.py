"""What the nodes note down for the run's statistics. No node ever reads it."""

from dataclasses import dataclass

DROP_CAUSES = ("delay_budget", "retry_limit", "user_left")
TOO_LATE, TOO_MANY_TRIES, USER_LEFT = range(len(DROP_CAUSES))


@dataclass(slots=True)
class Counters:
    """The events of one TTI. What the BBU sends counts toward the TTI that it is deciding.

    Attributes:
        ping_pongs: Handovers back to the RRH that the user had left less than a second before.
        packets_lost: Packets of which the BBU gave up on a first bit.
        messages_lost: Fronthaul messages lost on the link or dropped from its queue.
        allocations_late: Shares that reached their RRH after their TTI, and were not sent.
        rrhs_clipped: RRHs that scaled their share down to their power cap.
        payload_bytes: The part of `downlink_bytes` that is users' data, with `fronthaul.split`.
    """

    handovers: int = 0
    uplink_bytes: int = 0
    downlink_bytes: int = 0
    messages: int = 0
    messages_lost: int = 0
    allocations_late: int = 0
    rrhs_clipped: int = 0
    ping_pongs: int = 0
    packets_lost: int = 0
    csi_reports: int = 0
    payload_bytes: int = 0
