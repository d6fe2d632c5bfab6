"""The note that a study sets schedulers with precoders against schedulers without."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from emulator.studies.study import ALLOCATOR_KEY


def unequal_antenna_notes(runs: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """From a study's rows. What was really sent decides, so it holds for a user's own scheduler too."""
    sent = [run for run in runs if ALLOCATOR_KEY in run["values"] and run.get("summary", {}).get("layers_sent")]
    precoding = dict.fromkeys(run["values"][ALLOCATOR_KEY] for run in sent if run["summary"].get("precoded"))
    others = dict.fromkeys(label for run in sent if (label := run["values"][ALLOCATOR_KEY]) not in precoding)
    if not (precoding and others):
        return
    antennas = max(run["summary"].get("antennas", 1) for run in sent)
    means = f"up to {antennas} antennas on each RRH" if antennas > 1 else "several RRHs at once"
    yield (
        f"This sets precoding against one antenna: {', '.join(precoding)} could send a layer from {means}, "
        f"while {', '.join(others)} sent each layer from one antenna."
    )
