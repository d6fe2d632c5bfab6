"""Replay a trace: through the receiver again, or as a what-if with another scheduler or other settings."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any

from emulator.engine.errors import RunError
from emulator.engine.outputs import NO_OUTPUTS, Outputs
from emulator.engine.run_loop import Observer, run_world
from emulator.engine.scheduling.choice import SchedulerChoice
from emulator.readers.text.words import WARNING
from emulator.results.metrics import Metrics
from emulator.results.record import TtiRecord
from emulator.results.result import RunData
from emulator.results.statistics import ratio
from emulator.results.summary import summarise
from emulator.traces.reader import TraceReader
from emulator.traces.repacing import repaced
from emulator.traces.second_pass import SecondPass
from emulator.world.nr_grid import with_nr_grid
from emulator.world.windows import clipped
from emulator.world.world import Frame, Window
from nodes.nr.tables import prb_count
from protocols.log import log
from scenarios.errors import InputError
from scenarios.keys import allow_only
from scenarios.loader import load_scenario, with_shortcuts
from scenarios.schema import Scenario

_OPEN_SECTIONS = (
    "allocator.",
    "consumption.",
    "csi.",
    "fronthaul.",
    "handover.",
    "link.",
    "nr.",
    "receiver.",
    "scheduler.",
    "sync.",
)
_GRID_KEYS = ("link.model", "nr.subcarrier_spacing_hz")
_OPEN_KEYS = (
    "cell.layers",
    "cell.max_power_w",
    "cell.noise_psd_w_hz",
    "traffic.delay_budget_s",
    "traffic.max_retransmissions",
)


class Replay:
    """Some TTIs of a trace, ready to be replayed."""

    def __init__(self, path: Path, start: int | None, stop: int | None) -> None:
        self._path = path
        self._trace = TraceReader(path)
        self.scenario = self._trace.scenario
        self.ttis = self._trace.span(start, stop)
        self._windows = clipped(self._trace.world.windows, self.ttis)
        self.measured_ttis = sum(len(window.ttis) for window in self._windows)
        self._is_all = self.ttis == self._trace.ttis
        self._second_pass = SecondPass(self._trace.world)

    def run(
        self,
        choice: SchedulerChoice,
        settings: Mapping[str, Any],
        verify: bool,
        to: Outputs = NO_OUTPUTS,
        observers: Sequence[Observer] = (),
    ) -> RunData:
        """Replay, as `emulator.replay` describes."""
        if settings or choice != SchedulerChoice():
            if verify:
                raise InputError(
                    "--verify checks the recorded run, so it goes without --allocator, --scheduler and --set"
                )
            return self._what_if(choice, settings, to, observers)
        result = self._through_receiver(self._trace.records(self._windows, with_backlog=True), observers)
        if verify:
            self._verify(result)
        if to.save:
            to.save(result)
        for note in self._trace.notes:
            log().warning(f"{self._path}: {note}")
        self._warn()
        return result

    def _through_receiver(self, records: Iterator[TtiRecord], observers: Sequence[Observer]) -> RunData:
        trace = self._trace
        world = replace(trace.world, windows=self._windows or trace.world.windows)
        metrics = Metrics(world)
        started_s = time.perf_counter()
        for record in records:
            trace.require_channel()
            reception = self._second_pass.check(record, trace.is_rounded(record.tti))
            if not world.is_measured(record.tti):
                continue
            metrics.add(replace(record, reception=reception))
            for observe in observers:
                observe(record)
            if metrics.ttis == 1:
                started_s = time.perf_counter()  # loading the compiled code is start-up
        if not metrics.ttis:
            raise RunError(f"{self._path} has no intact TTI to replay: {'; '.join(trace.problems) or 'none was run'}")
        recorded = trace.summary if self._is_all and trace.summary else {}
        extra = {
            "scheduler": recorded.get("scheduler"),
            "real_time": recorded.get("real_time"),
            "problems": trace.problems,
        }
        result = summarise(metrics, trace.allocator, ratio(metrics.ttis, time.perf_counter() - started_s), None, extra)
        result.summary["notes"] = [*result.summary["notes"], *trace.notes]
        if self._is_all and (trace.problems or metrics.ttis != trace.world.measured_ttis):
            result.summary["complete"] = False
        return result

    def _verify(self, result: RunData) -> None:
        trace = self._trace
        if self._is_all:
            trace.check_the_rest()
        faults = [self._second_pass.difference] if self._second_pass.difference else []
        if trace.problems:
            faults.append(f"it is incomplete: {'; '.join(trace.problems)}")
        if (
            not faults
            and self._is_all
            and trace.summary
            and trace.summary["fingerprint"] != result.summary["fingerprint"]
        ):
            faults.append("its TTIs do not give the fingerprint that the run ended with")
        result.summary["verified"] = not faults
        if faults:
            confirmed = (
                "" if self._second_pass.difference else f" ({result.summary['ttis']:,} intact TTIs decode as recorded)"
            )
            error = RunError(f"{self._path} is not verified: {'; '.join(faults)}{confirmed}")
            error.partial = result
            raise error

    def _what_if(
        self, choice: SchedulerChoice, settings: Mapping[str, Any], to: Outputs, observers: Sequence[Observer]
    ) -> RunData:
        scenario = load_scenario(self._trace.scenario, with_shortcuts(settings, allocator=choice.built_in_name))
        why = f"is fixed by the channels and traffic that {self._path} holds, so record a new trace to change it"
        allow_only(settings, (*_OPEN_SECTIONS, *_OPEN_KEYS, "name"), why)
        if any(key.lower() in _GRID_KEYS for key in settings):
            self._check_grid(with_nr_grid(scenario))
        due = (tti for window in self._windows for tti in window.all_ttis)
        unbroken = takewhile(lambda r: r.tti == next(due), self._trace.records(self._windows, with_backlog=True))
        as_recorded = self._through_receiver(unbroken, ())
        recorded = as_recorded.summary
        stop = int(as_recorded.per_tti["tti"][-1]) + 1
        windows = clipped(self._windows, range(stop))
        notes = [] if windows == self._windows else [f"The replay stops before TTI {stop}, where the trace is damaged."]
        if windows[0].all_ttis.start not in (window.all_ttis.start for window in self._trace.world.windows):
            notes.append("The what-if begins with unsettled margins and CSI, unlike the recorded run by then.")
        if scenario.scheduler.clock == "real-time" and not any("scheduler.clock" in key.lower() for key in settings):
            scenario = load_scenario(scenario, {"scheduler.clock": "lock-step"})
        peak_rates_bps, pacing_notes = repaced(self._trace, scenario)
        world = replace(
            self._trace.world,
            scenario=scenario,
            windows=windows,
            peak_rates_bps=peak_rates_bps,
            notes=[*notes, *pacing_notes, *self._trace.notes, *_band_notes(scenario)],
            frames_of=self._frames,
        )
        self._warn()
        extra = {"recorded": recorded, "problems": self._trace.problems}
        return run_world(world, choice, to, observers, extra)

    def _check_grid(self, wanted: Scenario) -> None:
        def grid_of(scenario: Scenario) -> str:
            return f"{scenario.cell.subcarriers} subcarriers and TTIs of {scenario.run.tti_s:g} s"

        recorded = grid_of(self.scenario)
        needed = grid_of(wanted)
        if recorded != needed:
            raise InputError(f"{self._path} has {recorded}, but this NR link has {needed}; record a new trace on it")

    def _frames(self, window: Window) -> Iterator[Frame]:
        for record in self._trace.records([window], with_backlog=True):
            yield Frame(record.amplitudes, record.positions_m, record.present, record.packets_bits)

    def _warn(self) -> None:
        for problem in filter(None, [*self._trace.problems, self._second_pass.difference]):
            log().warning(f"{self._path}: {problem}.")


def _band_notes(scenario: Scenario) -> list[str]:
    """Earlier releases took each subcarrier of a logged channel for a PRB, however many there were."""
    cell = scenario.cell
    if scenario.link.model != "nr":
        return []
    prbs = prb_count(cell.bandwidth_hz, scenario.nr.subcarrier_spacing_hz, cell.carrier_hz)
    if cell.subcarriers == prbs:
        return []
    effect = "it sends outside the band" if cell.subcarriers > prbs else "it leaves part of the band unused"
    return [
        f"{WARNING}The trace has {cell.subcarriers} PRBs, but a {cell.bandwidth_hz / 1e6:g} MHz carrier has {prbs}. "
        f"The what-if keeps the trace's, so {effect}; record a new trace to get the carrier's rates."
    ]
