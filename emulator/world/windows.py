"""Which TTIs a run measures: one stretch from the start, or windows spread evenly over a long time."""

from collections.abc import Sequence

import numpy as np

from emulator.world.world import Window
from scenarios.errors import InputError
from scenarios.schema import MAX_TTIS, RunSettings

DEFAULT_TTIS = 1_000
_WINDOW_TTIS = 100
_SETTLING_TTIS = 200  # OLLA, the Doppler estimate and proportional fair's means all settle within it


def plan_windows(run: RunSettings, file_ttis: int | None = None, is_bound: bool = False) -> list[Window]:
    """The windows, as yet without users.

    Args:
        file_ttis: How long the mobility or channel file lasts, if there is one.
        is_bound: No run can go beyond that, and one of unset length takes all of it.
    """
    if run.windows:
        return _spread(run, run.windows, _span_ttis(run, file_ttis, is_bound))
    if run.span_s is not None:
        raise InputError(f"run.span_s is {run.span_s:g}, but there are no windows to spread; give --set run.windows=20")
    ttis = run.ttis or DEFAULT_TTIS
    warmup_ttis = run.warmup_ttis or 0
    if is_bound and file_ttis is not None:
        if warmup_ttis >= file_ttis:
            raise InputError(
                f"run.warmup_ttis is {warmup_ttis:,}, but the channel file lasts only {file_ttis:,} TTIs; "
                f"give --set run.warmup_ttis={file_ttis // 5}"
            )
        ttis = min(run.ttis or MAX_TTIS, file_ttis - warmup_ttis)
    return [Window(range(warmup_ttis, warmup_ttis + ttis), warmup_ttis, ())]


def coverage_note(run: RunSettings, windows: list[Window], file_ttis: int | None) -> list[str]:
    """A note if the run leaves most of its file unseen."""
    if run.windows or file_ttis is None or 2 * windows[0].ttis.stop > file_ttis:
        return []
    ttis = min(_WINDOW_TTIS, max(file_ttis // 40, 1))
    return [
        f"The run covers {windows[0].ttis.stop * run.tti_s:g} s of the file's {file_ttis * run.tti_s:,.6g} s. "
        f"To sample all of it, give --set run.windows={min(20, file_ttis)} --set run.ttis={ttis}"
    ]


def _span_ttis(run: RunSettings, file_ttis: int | None, is_bound: bool) -> int:
    if run.span_s is not None:
        stated_ttis = round(run.span_s / run.tti_s)
        return min(stated_ttis, file_ttis) if is_bound and file_ttis else stated_ttis
    if file_ttis is None:
        raise InputError(
            f"run.windows is {run.windows}, but no mobility or channel file says what time to spread them over; "
            "give --set run.span_s=600"
        )
    return file_ttis


def _spread(run: RunSettings, count: int, span_ttis: int) -> list[Window]:
    """The first starts with the span, and the last ends with it."""
    room_ttis = span_ttis // count
    stated_warmup_ttis = run.warmup_ttis or 0
    ttis = run.ttis or min(_WINDOW_TTIS, max(room_ttis - stated_warmup_ttis, 1))
    if count * ttis > MAX_TTIS:
        raise InputError(f"run.windows x run.ttis is {count:,} x {ttis:,}; it must be at most {MAX_TTIS:,}")
    if ttis + stated_warmup_ttis > room_ttis:
        fitting = max(room_ttis // 2, 1)
        raise InputError(
            f"run.windows is {count:,}, and so many windows of {ttis + stated_warmup_ttis:,} TTIs do not fit in the "
            f"{span_ttis * run.tti_s:g} s that they are to sample; give "
            f"--set run.windows={min(count, max(span_ttis, 1))} --set run.ttis={fitting}"
            + (" --set run.warmup_ttis=0" if stated_warmup_ttis else "")
        )
    warmup_ttis = min(_SETTLING_TTIS, room_ttis - ttis) if run.warmup_ttis is None else stated_warmup_ttis
    starts = np.linspace(warmup_ttis, span_ttis - ttis, count).round().astype(np.int64).tolist()
    return [Window(range(start, start + ttis), warmup_ttis, ()) for start in starts]


def clipped(windows: Sequence[Window], span: range) -> tuple[Window, ...]:
    """What is measured of the windows within a span. One that is entered after its start has no warm-up."""
    parts = ((w, range(max(w.ttis.start, span.start), min(w.ttis.stop, span.stop))) for w in windows)
    return tuple(Window(ttis, w.warmup_ttis * (ttis.start == w.ttis.start), w.users) for w, ttis in parts if ttis)
