"""Run a world from its first TTI to its last."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from emulator.emulation import open_emulation, rehearse
from emulator.errors import RunError
from emulator.record import TtiRecord
from emulator.results.metrics import Metrics
from emulator.results.result import Result
from emulator.results.store import claim_folder, save_result
from emulator.results.summary import summarise
from emulator.scheduling import SchedulerChoice, open_scheduling, stand_in
from emulator.world import World
from protocols.errors import LinkError
from protocols.log import log

Observer = Callable[[TtiRecord], object]


def run_world(
    world: World,
    choice: SchedulerChoice,
    *,
    observers: Sequence[Observer] = (),
    out: Path | None = None,
    overwrite: bool = False,
) -> Result:
    """Run, and write the result to `out`: also the part that was done, if the run fails or is interrupted."""
    if out is not None:
        claim_folder(out, overwrite)
    for note in world.notes:
        log().info(note)
    metrics = Metrics(world)
    stopped_by: BaseException | None = None
    try:
        Metrics(world).add(rehearse(world, stand_in(world.scenario, choice)))
        with ExitStack() as stack:
            scheduling = stack.enter_context(open_scheduling(world, choice))
            emulation = stack.enter_context(open_emulation(world, scheduling.schedule))
            log().debug(
                "run started", scenario=world.scenario.name, allocator=scheduling.name, ttis=len(world.ttis)
            )
            started_s = time.perf_counter()
            try:
                for _ in world.ttis:
                    record = emulation.step()
                    metrics.add(record)
                    for observe in observers:
                        observe(record)
            except BaseException as error:
                stopped_by = error
                raise
            finally:
                elapsed_s = time.perf_counter() - started_s
                pending_bits = None if stopped_by else emulation.pending_bits()
                result = summarise(metrics, scheduling.name, elapsed_s, pending_bits, scheduling.summary())
                if out is not None and metrics.ttis:
                    save_result(result, out)
    except (RunError, LinkError) as error:
        failure = error if isinstance(error, RunError) else RunError(str(error))
        failure.partial = result if metrics.ttis else None
        raise failure from error.__cause__
    log().debug("run finished", ttis=metrics.ttis, fingerprint=result.summary["fingerprint"])
    return result
