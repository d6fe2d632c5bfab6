"""Run a world from its first TTI to its last."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emulator.emulation import open_emulation, rehearse
from emulator.errors import RunError
from emulator.interrupts import deferred_interrupts
from emulator.outputs import claim
from emulator.pacing import Pacer
from emulator.record import TtiRecord
from emulator.results.metrics import Metrics
from emulator.results.result import Result
from emulator.results.store import claim_folder, save_result
from emulator.results.summary import summarise
from emulator.scheduling.choice import SchedulerChoice
from emulator.scheduling.opening import Scheduling, open_scheduling
from emulator.world import World
from protocols.errors import LinkError
from protocols.log import log

Observer = Callable[[TtiRecord], object]


@dataclass(frozen=True)
class Destinations:
    """Where a run goes: a folder for the result, and a file for the trace."""

    out: Path | None = None
    record: Path | None = None
    overwrite: bool = False

    def claim(self) -> None:
        """Raises InputError unless both may be written."""
        if self.out is not None:
            claim_folder(self.out, self.overwrite)
        if self.record is not None:
            claim([self.record], self.overwrite)


def run_world(
    world: World,
    choice: SchedulerChoice,
    to: Destinations | None = None,
    observers: Sequence[Observer] = (),
    extra: Mapping[str, Any] | None = None,
    is_quiet: bool = False,
) -> Result:
    """Run and write the result. If the run fails or is interrupted, the part that was done is written.

    `extra` holds further keys for the summary. `is_quiet` leaves the world's notes out of the log.

    Raises:
        InputError, RunError
    """
    to = to or Destinations()
    to.claim()
    for note in () if is_quiet else world.notes:
        log().info(note)
    try:
        with open_scheduling(world, choice) as scheduling:
            Metrics(world).add(rehearse(world, scheduling.understudy))
            result, stopped_by = _run(world, scheduling, to, list(observers))
    except LinkError as error:
        raise RunError(str(error)) from None
    result.summary.update(extra or {})
    if to.out is not None and result.summary["ttis"]:
        save_result(result, to.out)
    if stopped_by is None:
        return result
    if result.summary["ttis"]:
        kept = " and ".join(str(path) for path in (to.out, to.record) if path is not None)
        log().warning(
            f"The run stopped after {result.summary['ttis']:,} TTIs" + (f"; see {kept}." if kept else ".")
        )
        if isinstance(stopped_by, RunError):
            stopped_by.partial = result
    raise stopped_by


def _run(
    world: World, scheduling: Scheduling, to: Destinations, observers: list[Observer]
) -> tuple[Result, BaseException | None]:
    metrics, pacer, recorder, stopped_by = Metrics(world), None, None, None
    with ExitStack() as stack:
        emulation = stack.enter_context(open_emulation(world, scheduling.schedule))
        if to.record is not None:
            from emulator.traces.recorder import Recorder

            recorder = stack.enter_context(Recorder(to.record, world, scheduling.name))
        if world.scenario.scheduler.clock == "real-time":
            pacer = Pacer(world.scenario.run.tti_s)
            observers.append(pacer.wait)
        log().debug(
            "run started", scenario=world.scenario.name, allocator=scheduling.name, ttis=len(world.ttis)
        )
        started_s = time.perf_counter()
        try:
            with deferred_interrupts() as uninterrupted:
                for _ in world.ttis:
                    record = emulation.step()
                    with uninterrupted:  # the books and the trace end on the same whole TTI
                        metrics.add(record)
                        if recorder is not None:
                            recorder.add(record)
                    for observe in observers:
                        observe(record)
        except (Exception, KeyboardInterrupt) as error:
            stopped_by = error
        elapsed_s = time.perf_counter() - started_s
        conduct = {"scheduler": scheduling.summary(), "real_time": pacer.summary() if pacer else None}
        pending_bits = None if stopped_by else emulation.pending_bits()
        result = summarise(metrics, scheduling.name, elapsed_s, pending_bits, conduct)
        if recorder is not None:
            stopped_by = recorder.finish(result.summary) or stopped_by
    log().debug("run ended", ttis=metrics.ttis, fingerprint=result.summary["fingerprint"])
    return result, stopped_by
