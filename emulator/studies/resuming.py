"""The finished runs in a study's folder, and whether today's code would still give them."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from emulator.readers.text.documents import read_document
from emulator.results.writing import claim, write_text
from emulator.studies.details import Details, details_of_run
from emulator.studies.measures import flattened
from emulator.studies.study import FILES, FIRST_RELEASES_FILES, FORMAT_VERSION
from emulator.studies.tasks import RUN_FORMAT_VERSION, Task, digest_of
from scenarios.errors import InputError, shown

_FIRST_RELEASE = "0.1"  # it stated no version, and stored the summary alone
_PLAN_FILE = "plan.json"


class Finished(NamedTuple):
    """A run's outcome, the nomaran that made it, and digests of the user's code."""

    summary: dict[str, Any]
    details: Details
    nomaran: str
    files: dict[str, str | None]
    function: str | None


def finished(stored: Mapping[str, Any], run: int) -> Finished:
    """From what `run_task` returned, for the study's `run`-th run."""
    details = details_of_run(stored, run)
    return Finished(stored["summary"], details, stored["nomaran"], stored["files"], stored["function"])


class Changes:
    """Says what has changed since a run was made. It reads each file once."""

    def __init__(self) -> None:
        self._version = version("nomaran")
        self._digest_of = cache(digest_of)

    def in_code(self, run: Finished, task: Task) -> str | None:
        """In the user's scheduler."""
        if (function := task.contestant.function) and function.digest != run.function:
            return f"made before {function.label} or its variables changed"
        changed = [file for file, digest in run.files.items() if self._digest_of(file) != digest]
        return f"made before {changed[0]} changed" if changed else None

    def since(self, run: Finished, task: Task) -> str | None:
        """In that, or in our version, which may correct results."""
        if run.nomaran != self._version:
            return f"made by nomaran {run.nomaran}, and this is {self._version}"
        return self.in_code(run, task)


class RunStore:
    """`points/KEY.VERSION.json`. No version of nomaran writes over another's runs."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "points"
        self._version = version("nomaran")
        self._by_key: dict[str, list[Path]] = defaultdict(list)
        claim([self._folder / _PLAN_FILE], overwrite=True)
        for path in self._folder.glob("*.json"):
            key, _, _ = path.name.partition(".")
            self._by_key[key].append(path)

    def find(self, task: Task, run: int) -> Finished | None:
        """This version's, or else the latest. A damaged one counts as missing."""

        def preference(path: Path) -> tuple[bool, float]:
            _, _, its_version = path.stem.partition(".")
            return its_version != self._version, -path.lstat().st_mtime

        for path in sorted(self._by_key.get(task.key(), []), key=preference):
            with suppress(InputError, KeyError, TypeError, ValueError, AttributeError):
                if "." not in path.stem:
                    return Finished(read_document(path, 1, {"fingerprint": str}), Details(), _FIRST_RELEASE, {}, None)
                return finished(read_document(path, RUN_FORMAT_VERSION, {"summary": dict, "files": dict}), run)
        return None

    def add(self, task: Task, stored: Mapping[str, Any]) -> None:
        """Store what `run_task` returned."""
        write_text(self._folder / f"{task.key()}.{self._version}.json", json.dumps(stored))

    def forget(self, tasks: Iterable[Task]) -> None:
        """Delete these runs, of every version."""
        for task in tasks:
            for path in self._by_key.pop(task.key(), ()):
                path.unlink(missing_ok=True)


def claim_folder(folder: Path, kind: str, plan: dict[str, Any], overwrite: bool, inputs: Sequence[str]) -> str:
    """Only the same study, maybe with other seeds, values or contestants, may write over a folder's tables unasked.

    Returns the scenario's description as the folder has it: that may have been reworded, but its runs' keys hold it.
    """
    plan_file = folder / _PLAN_FILE
    replaceable: Sequence[str] = FILES if overwrite else ()
    if plan_file.exists() and not overwrite:
        old = read_document(plan_file, FORMAT_VERSION, {"scenario": dict})
        if "description" in plan["scenario"] and isinstance(description := old["scenario"].get("description"), str):
            plan = plan | {"scenario": plan["scenario"] | {"description": description}}
        if difference := _difference(old, plan):
            what = "sweep" if old.get("kind", "sweep") == "sweep" else "comparison"
            raise InputError(f"{folder} holds another {what} ({difference}); choose another --out, or give --overwrite")
        replaceable = FILES if "kind" in old else FIRST_RELEASES_FILES
    claim((folder / name for name in FILES if name not in replaceable), False, inputs)
    claim((folder / name for name in replaceable), True, inputs)
    write_text(plan_file, json.dumps({"format": FORMAT_VERSION, "kind": kind, **plan}, indent=2))
    return str(plan["scenario"].get("description", ""))


def _difference(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    theirs, ours = (
        flattened(plan["scenario"]) | {key: plan.get(key) for key in new if key != "scenario"} for plan in (old, new)
    )
    for key in theirs | ours:
        if theirs.get(key) != ours.get(key):
            there, here = ("not set" if side.get(key) is None else shown(side[key]) for side in (theirs, ours))
            return f"{key}: {there} there, {here} here"
    return None
