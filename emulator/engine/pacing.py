"""Real time: TTIs paced by the wall clock."""

import time
from collections.abc import Callable
from typing import Any

_SPARE_SHARE = 0.2
_SPIN_S = 2e-3  # waking from a sleep can take about this long on a busy or virtual machine


class Pacer:
    """TTI n starts n TTIs after the first. One that ends after the next should start misses its deadline.

    The timetable never slips: after a delay, TTIs run back to back, each a miss, until they have caught up.
    """

    def __init__(self, tti_s: float) -> None:
        self._tti_s = tti_s
        self._ttis = self._missed = 0
        self._worst_lag_s = 0.0

    def start(self, prepare: Callable[[], None], tidy_up: Callable[[], None]) -> None:
        """Begin a timetable now. After each TTI it calls `prepare`, and `tidy_up` if there is still time to spare."""
        self._prepare = prepare
        self._tidy_up = tidy_up
        self._started_s = time.perf_counter() - self._ttis * self._tti_s

    def wait(self) -> None:
        """Call when a TTI's work is done. Returns when the next one is due."""
        self._ttis += 1
        due_s = self._started_s + self._ttis * self._tti_s
        spare_s = due_s - time.perf_counter()
        self._missed += spare_s < 0
        self._worst_lag_s = max(self._worst_lag_s, -spare_s)
        self._prepare()
        if due_s - time.perf_counter() > _SPARE_SHARE * self._tti_s:
            self._tidy_up()
        if (nap_s := due_s - time.perf_counter() - _SPIN_S) > 0:
            time.sleep(nap_s)
        while time.perf_counter() < due_s:
            pass

    def summary(self) -> dict[str, Any]:
        """How well the timetable was kept."""
        return {
            "missed_deadlines": self._missed,
            "missed_share": self._missed / max(self._ttis, 1),
            "worst_lag_s": self._worst_lag_s,
        }
