"""One run of a study, as a worker gets it and does it."""

import hashlib
import json
import os
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from emulator.studies.contestants import Contestant, files_of
from emulator.studies.details import details_as_json
from nodes.allocators import ALLOCATORS
from scenarios.schema import Scenario

RUN_FORMAT_VERSION = 1


class OnTrace(NamedTuple):
    """The trace whose channels and traffic a run meets, how many of its TTIs, and the settings to change."""

    path: str
    ttis: int | None
    settings: dict[str, Any]


class Task(NamedTuple):
    """What a worker needs. The scenario goes as JSON, so that it does not depend on a worker's classes."""

    scenario_json: str
    contestant: Contestant
    trace: OnTrace | None = None

    def key(self) -> str:
        """The same for the same run, also in the first release. It changes with the input files too."""
        sections = [{"file": self.trace.path}] if self.trace else json.loads(self.scenario_json).values()
        files = []
        for section in sections:
            with suppress(OSError, KeyError, TypeError, ValueError):
                status = os.stat(section["file"])  # noqa: PTH116
                files.append((status.st_size, status.st_mtime_ns))
        parts = [self.scenario_json, self.contestant.identity(), files, *([self.trace.ttis] if self.trace else [])]
        for name in self.contestant.beside:
            needs = ALLOCATORS[name].needs
            parts.append(needs if needs.per_antenna else needs.per_rrh)
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]

    def described_as(self, description: str) -> "Task":
        """The same run, with other words about its scenario."""
        scenario = Scenario.model_validate_json(self.scenario_json).model_copy(update={"description": description})
        return self._replace(scenario_json=scenario.model_dump_json(exclude_unset=True))


def run_task(task: Task) -> dict[str, Any]:
    """The run as it is stored: its summary and details, and which nomaran and which code of the user's made them."""
    choice = task.contestant.fresh()
    digests = {file: digest_of(file) for file in files_of(choice)}  # before the user has time to edit them
    if task.trace:
        from emulator.traces.replaying import Replay

        result = Replay(Path(task.trace.path), None, task.trace.ttis).run(choice, task.trace.settings, False)
    else:
        from emulator.engine.run_loop import run_world
        from emulator.world.build import build_world

        result = run_world(build_world(Scenario.model_validate_json(task.scenario_json)), choice, is_quiet=True)
    if not task.contestant.command:  # it may have imported more by now
        digests = {file: digests.get(file) or digest_of(file) for file in files_of(choice)}
    return {
        "format": RUN_FORMAT_VERSION,
        "nomaran": version("nomaran"),
        "files": {_relative(file): digest for file, digest in digests.items()},
        "function": task.contestant.function and task.contestant.function.digest,
        "summary": result.summary,
        **details_as_json(result),
    }


def digest_of(file: str) -> str | None:
    """None unless it is a file that can be read."""
    with suppress(OSError, ValueError):
        if Path(file).is_file():
            with Path(file).open("rb") as content:
                return hashlib.file_digest(content, "sha256").hexdigest()
    return None


def _relative(file: str) -> str:
    """So that a folder of code and studies can move as a whole."""
    path = Path(file).absolute()
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
