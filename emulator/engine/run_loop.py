"""Run a world from its first TTI to its last."""

import gc
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NoReturn

from emulator.engine.compile_ahead import compiling_ahead
from emulator.engine.emulation import open_emulation, precompile
from emulator.engine.errors import RunError
from emulator.engine.in_flight import check_links_in_flight
from emulator.engine.interrupts import deferred_interrupts
from emulator.engine.outputs import NO_OUTPUTS, Outputs
from emulator.engine.pacing import Pacer
from emulator.engine.scheduling.choice import SchedulerChoice
from emulator.engine.scheduling.startup import Scheduling
from emulator.readers.text.words import counted
from emulator.results.caveats import assumptions, caveats_before
from emulator.results.metrics import Metrics
from emulator.results.notes import log_closing_notes, log_notes
from emulator.results.record import TtiRecord
from emulator.results.result import RunData
from emulator.results.statistics import ratio
from emulator.results.summary import summarise
from emulator.world.world import Window, World, cell_of
from protocols.errors import LayersWantedError, LinkError
from protocols.log import log

Observer = Callable[[TtiRecord], object]

_PACED_BATCH_TTIS = 8  # counting them must fit in the time that a TTI leaves over


def run_world(
    world: World,
    choice: SchedulerChoice,
    to: Outputs = NO_OUTPUTS,
    observers: Sequence[Observer] = (),
    extra: Mapping[str, Any] | None = None,
    is_quiet: bool = False,
) -> RunData:
    """Run and write the result. If the run fails or is interrupted, the part that was done is written.

    Observers get each measured record, with its window's users alone. `extra` holds further keys for the summary.
    `is_quiet` leaves the world's notes out of the log.

    Raises:
        InputError, RunError
    """
    check_links_in_flight(world.within(max(world.windows, key=lambda window: len(window.users))).scenario)
    log_notes(() if is_quiet else world.notes)
    layers_are_default = world.scenario.cell.layers is None
    if layers_are_default:
        world = _with_layers(world, choice.first_layers(cell_of(world.scenario)))
    try:
        with ExitStack() as stack:
            scheduling = Scheduling(world.within(world.windows[0]), choice, stack, layers_are_default)
            caveats = list(caveats_before(world.scenario, scheduling.name, choice.kind))
            log_notes(() if is_quiet else caveats)
            notes_logged = len(world.notes) + len(caveats)
            world = replace(world, notes=[*world.notes, *caveats, *assumptions(world.scenario)])
            while True:
                try:
                    result = _run_once(world, scheduling, to, observers, extra or {})
                    break
                except LayersWantedError as wanted:
                    world = _with_layers(world, wanted.layers)
                    scheduling.begin(world.within(world.windows[0]))
    except LinkError as error:
        raise RunError(str(error)) from None
    log_closing_notes(() if is_quiet else result.summary["notes"][notes_logged:])
    return result


def _with_layers(world: World, layers: int) -> World:
    if layers == cell_of(world.scenario).layers:
        return world
    cell = world.scenario.cell.model_copy(update={"layers": layers})
    return replace(world, scenario=world.scenario.model_copy(update={"cell": cell}))


def _run_once(
    world: World, scheduling: Scheduling, to: Outputs, observers: Sequence[Observer], extra: Mapping[str, Any]
) -> RunData:
    first = world.within(world.windows[0])
    with compiling_ahead(first.scenario.allocator.name, cell_of(first.scenario).layers):
        precompile(first, scheduling.warm_up(first.scenario))
    with ExitStack() as stack:
        return _Run(world, scheduling, to, stack).carry_out(observers, extra)


class _Run:
    """A run with its books, from its start until they are written."""

    def __init__(self, world: World, scheduling: Scheduling, to: Outputs, stack: ExitStack) -> None:
        self._world = world
        self._scheduling = scheduling
        self._to = to
        self._metrics = Metrics(world)
        self._ttis_run = 0
        self._sockets = stack.enter_context(ExitStack())
        self._emulation = self._sockets.enter_context(
            open_emulation(world.within(world.windows[0]), scheduling.schedule)
        )
        self._pacer = Pacer(world.scenario.run.tti_s) if world.scenario.scheduler.clock == "real-time" else None
        if self._pacer and not gc.get_freeze_count():  # a full collection of Numba's objects would take 100 TTIs
            gc.freeze()
            stack.callback(gc.unfreeze)
        self._recorder = stack.enter_context(to.record(world, scheduling.name)) if to.record else None
        self._uninterrupted = stack.enter_context(deferred_interrupts())

    def carry_out(self, observers: Sequence[Observer], extra: Mapping[str, Any]) -> RunData:
        world = self._world
        stopped_by = None
        log().debug("run started", scenario=world.scenario.name, allocator=self._scheduling.name)
        started_s = time.perf_counter()
        try:
            for index, window in enumerate(world.windows):
                if index:
                    self._open(world.within(window))
                self._step_through(window, observers)
        except (Exception, KeyboardInterrupt) as error:
            stopped_by = RunError(str(error)) if isinstance(error, LinkError) else error
        with self._uninterrupted:  # an impatient second Ctrl-C must not cost the result
            self._metrics.catch_up()
            speed = ratio(self._ttis_run, time.perf_counter() - started_s)
            timing = {"scheduler": self._scheduling.summary(), "real_time": self._pacer and self._pacer.summary()}
            is_all_in_the_books = not stopped_by and self._ttis_run == len(world.windows[0].ttis)
            pending_bits = self._emulation.pending_bits() if is_all_in_the_books else None
            result = summarise(self._metrics, self._scheduling.name, speed, pending_bits, timing | dict(extra))
            stopped_by = self._write(result) or stopped_by
        log().debug("run ended", ttis=self._metrics.ttis, fingerprint=result.summary["fingerprint"])
        if stopped_by is not None:
            self._stop(result, stopped_by)
        return result

    def _open(self, window: World) -> None:
        self._sockets.close()
        self._scheduling.begin(window)
        self._emulation = self._sockets.enter_context(open_emulation(window, self._scheduling.schedule))

    def _step_through(self, window: Window, observers: Sequence[Observer]) -> None:
        if self._pacer:
            self._pacer.start(self._emulation.look_ahead, self._count_held_ttis)
        for tti in window.all_ttis:
            record = self._emulation.step()
            is_measured = tti >= window.ttis.start
            with self._uninterrupted:  # the books and the trace end on the same whole TTI
                self._ttis_run += 1
                if is_measured:
                    self._metrics.add(record)
                if self._recorder is not None:
                    self._recorder.add(record)
            for observe in observers if is_measured else ():
                observe(record)
            if self._pacer:
                self._pacer.wait()

    def _count_held_ttis(self) -> None:
        if self._metrics.held_ttis >= _PACED_BATCH_TTIS:
            with self._uninterrupted:
                self._metrics.catch_up()

    def _write(self, result: RunData) -> RunError | None:
        failure = self._recorder.finish(result.summary) if self._recorder else None
        try:
            if self._to.save and self._metrics.ttis:
                self._to.save(result)
        except OSError as error:
            return RunError(f"{error.filename} could not be written ({error.strerror}); free some space")
        return failure

    def _stop(self, result: RunData, cause: BaseException) -> NoReturn:
        if self._metrics.ttis:
            kept = " and ".join(map(str, self._to.paths))
            log().warning(f"The run stopped after {counted(self._metrics.ttis, 'TTI')}{kept and f'; see {kept}'}.")
            if isinstance(cause, RunError):
                cause.partial = result
        raise cause
