"""From `--out` and `--record` to the writers of a run."""

import os
from functools import partial
from pathlib import Path

from emulator.engine.outputs import Outputs
from emulator.report.result_folder import ResultFolder
from emulator.results.writing import claim
from scenarios.errors import InputError
from scenarios.schema import Scenario
from scenarios.values import input_files

File = str | os.PathLike[str]


def claim_outputs(
    scenario: Scenario, source: object, out: File | None, record: File | None, overwrite: bool, lean: bool = False
) -> Outputs:
    """Writers for the result's folder and the trace's file. `source` is what the user ran, and is never replaced.

    Raises:
        InputError: One of them may not, or cannot, be written.
    """
    if lean and record is None:
        raise InputError("--lean says how to record, so it needs a trace to write; give --record run.mcap")
    if lean and scenario.channel.file is not None:
        raise InputError("--lean leaves out a generated channel, but this one comes from a file; record without it")
    folder = None if out is None else ResultFolder(Path(out))
    traces = [] if record is None else [Path(record)]
    sources = [source] if isinstance(source, str | os.PathLike) and Path(source).is_file() else []
    claim([*(folder.files() if folder else ()), *traces], overwrite, [*sources, *input_files(scenario)])
    outputs = Outputs(save=folder.save, paths=(folder.path,)) if folder else Outputs()
    if record is None:
        return outputs
    from emulator.traces.recorder import Recorder

    return Outputs(partial(Recorder, Path(record), is_lean=lean), outputs.save, (*outputs.paths, *traces))
