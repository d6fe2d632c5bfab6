"""The outcome of a comparison or a sweep, and its tables."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

from emulator.readers.text.documents import read_document
from emulator.results.writing import ROWS_AT_A_TIME, replacing, write_csv_parts, write_text
from emulator.studies.details import Details, read_details
from emulator.studies.intervals import Interval, paired_ratio
from emulator.studies.measures import ALWAYS_AVERAGED, flattened, has_ratio, mean_of, ratio_name, value_of
from scenarios.errors import InputError

FORMAT_VERSION = 1
FILE = "study.json"
FIRST_RELEASES_FILES = (FILE, "runs.csv", "runs.parquet", "means.csv", "means.parquet", "plot.png", "report.html")
FILES = (
    *FIRST_RELEASES_FILES,
    "users.csv",
    "users.parquet",
    "distributions.parquet",
    "plot.pdf",
    "cdfs.png",
    "cdfs.pdf",
)
ALLOCATOR_KEY = "allocator.name"
_NOT_IN_TABLES = (
    *("format", "notes", "rrh_power_w", "ttis_per_second", "real_time", "scheduler", "seed"),
    *("mutual_sic", "recorded", "problems"),
)


Columns = dict[str, list[Any]]
Summary = dict[str, Any]


class Point(NamedTuple):
    """A point of the grid, and its finished runs.

    Attributes:
        values: The value of each varied key.
        summaries: The summary of each of its runs, by seed.
        reference: The same for its baseline.
        runs: The indices of its runs in the study's `runs`.
    """

    values: dict[str, Any]
    summaries: dict[int, Summary]
    reference: dict[int, Summary]
    runs: list[int]

    def mean(self, key: str) -> Interval:
        """Over the seeds."""
        return mean_of(list(self.summaries.values()), key)

    def pairs(self, key: str) -> list[tuple[float, float]]:
        """Its value and the reference's, for each seed in which both have one."""
        both = ((value_of(s, key), value_of(self.reference.get(seed, {}), key)) for seed, s in self.summaries.items())
        return [(ours, theirs) for ours, theirs in both if ours is not None and theirs is not None]

    def ratio(self, key: str) -> Interval:
        """To the reference, seed by seed."""
        return paired_ratio(self.pairs(key))


@dataclass(frozen=True, eq=False, repr=False)
class StudyData:
    """What was varied, and what came of each run. `emulator.Study` explains the attributes."""

    kind: Literal["compare", "sweep"]
    scenario: str
    grid: dict[str, list[Any]]
    runs: list[dict[str, Any]]
    measures: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _details: Details = field(default_factory=Details)

    @property
    def failures(self) -> list[str]:
        """Each failed run in words."""
        failed = (run for run in self.runs if "error" in run)
        return [f"{label_of(run['values'] | {'seed': run['seed']})}: {run['error']}" for run in failed]

    @property
    def means(self) -> list[dict[str, Any]]:
        """One row per point: each measure's mean over the seeds and its paired ratio, with their intervals."""
        keys = dict.fromkeys([*ALWAYS_AVERAGED, *self.measures])
        rows = []
        for point in self._points:
            intervals = {key: point.mean(key) for key in keys}
            intervals |= {ratio_name(key): point.ratio(key) for key in keys if has_ratio(key)}
            rows.append(point.values | {"seeds": len(point.summaries)})
            for name, interval in intervals.items():
                rows[-1] |= dict(zip((name, f"{name}_low", f"{name}_high"), interval, strict=True))
        columns = _as_columns(rows)
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    @cached_property
    def _points(self) -> list[Point]:
        """A point's baseline is the first allocator at the same settings or, with one allocator, the first point."""
        points: dict[str, Point] = {}
        for index, run in enumerate(self.runs):
            point = points.setdefault(json.dumps(run["values"]), Point(run["values"], {}, {}, []))
            if "summary" in run:
                point.summaries[run["seed"]] = run["summary"]
                point.runs.append(index)
        first = {key: values[0] for key, values in self.grid.items()}
        changed = {ALLOCATOR_KEY: first[ALLOCATOR_KEY]} if ALLOCATOR_KEY in first else first
        return [p._replace(reference=points[json.dumps(p.values | changed)].summaries) for p in points.values()]

    def runs_table(self) -> Columns:
        """One row per run. It holds nothing that depends on the machine's speed."""
        rows = []
        for run in self.runs:
            figures = {k: v for k, v in run.get("summary", {}).items() if k not in _NOT_IN_TABLES}
            rows.append(run["values"] | {"seed": run["seed"]} | flattened(figures) | {"error": run.get("error")})
        return _as_columns(rows)

    def as_json(self) -> dict[str, Any]:
        """What `--json` prints and `study.json` holds."""
        names = ("kind", "scenario", "grid", "runs", "measures", "notes", "means")
        return {"format": FORMAT_VERSION} | {name: getattr(self, name) for name in names}


def arrow_tables(study: StudyData) -> dict[str, Any]:
    """Functions that make each table. The rows of users and distributions begin with their run's keys and seed."""
    import pyarrow

    def named(rows: Any) -> Any:
        names = pyarrow.table(_as_columns([run["values"] | {"seed": run["seed"]} for run in study.runs]))
        names = names.take(rows["run"])
        return pyarrow.table([*names.columns, *rows.columns], names=[*names.column_names, *rows.column_names])

    return {
        "means": lambda: pyarrow.Table.from_pylist(study.means),
        "runs": lambda: pyarrow.table(study.runs_table()),
        "users": lambda: named(study._details.users),
        "distributions": lambda: named(study._details.distributions),
    }


def save_study(study: StudyData, folder: Path) -> None:
    """Write the tables to a claimed folder."""
    import pyarrow.parquet

    (folder / FILE).unlink(missing_ok=True)  # it is written last, so a half-replaced folder does not load
    for name, make in arrow_tables(study).items():
        table = make()
        with replacing(folder / f"{name}.parquet") as draft:
            pyarrow.parquet.write_table(table, draft)
        if name != "distributions":
            starts = range(0, len(table) or 1, ROWS_AT_A_TIME)
            write_csv_parts(folder / f"{name}.csv", (table.slice(n, ROWS_AT_A_TIME).to_pydict() for n in starts))
    write_text(folder / FILE, json.dumps(study.as_json()) + "\n")


def load_study(folder: Path) -> StudyData:
    """Read back what `save_study` wrote. The first release kept no measures, notes or details."""
    content = read_document(folder / FILE, FORMAT_VERSION, {"kind": str, "scenario": str, "grid": dict, "runs": list})
    details = read_details(folder, len(content["runs"])) if "measures" in content else Details()
    try:
        measures, notes = (list(content.get(name, ())) for name in ("measures", "notes"))
        study = StudyData(
            content["kind"], content["scenario"], content["grid"], content["runs"], measures, notes, details
        )
        if not (study.means and study.runs_table()):
            raise ValueError("it has no run")
    except (KeyError, TypeError, IndexError, AttributeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{folder / FILE} is damaged or was edited ({error!r}); run the command that wrote it again"
        ) from None
    return study


def label_of(values: Mapping[str, Any]) -> str:
    """Such as "users.count=20, seed=3"."""
    return ", ".join(f"{key}={as_text(value)}" for key, value in values.items())


def as_text(value: Any) -> str:
    """A varied value, as short as it can be written exactly."""
    if isinstance(value, float) and float(f"{value:g}") == value:
        return f"{value:g}"
    return value if isinstance(value, str) else json.dumps(value)


def _as_columns(rows: Sequence[Mapping[str, Any]]) -> Columns:
    """A column that mixes kinds, such as 3 and "none", becomes text, as Parquet needs one kind."""
    columns = {name: [row.get(name) for row in rows] for name in dict.fromkeys(k for row in rows for k in row)}
    for name, values in columns.items():
        kinds = {type(value) for value in values if value is not None}
        is_huge = any(type(value) is int and abs(value) >= (2**63 if kinds == {int} else 2**53) for value in values)
        if is_huge or not (kinds <= {int, float} or kinds in ({str}, {bool})):
            columns[name] = [None if value is None else as_text(value) for value in values]
    return columns
