"""The scenarios and the trace that come with the package."""

from pathlib import Path

from scenarios.errors import InputError, shown, suggest

NAMES = (
    "walk",
    "drive",
    "city",
    "ideal",
    "paper",
    "outage",
    "crowd",
    "nr",
    "mixed",
    "mimo",
    "cell-free",
    "uma",
    "umi",
    "office",
)
DEFAULT = "walk"
PREFIX = "bundled:"

_FOLDER = Path(__file__).parent
_TRACES = {"city": "city.fcd.xml.gz"}


def scenario_path(name: str) -> Path:
    """The TOML file of a bundled scenario."""
    return _FOLDER / f"{name}.toml"


def trace_path(file: str) -> Path:
    """The file that `mobility.file` means: a path, or `bundled:NAME`, which is the same on every machine."""
    if not file.startswith(PREFIX):
        return Path(file)
    name = file.removeprefix(PREFIX)
    if name not in _TRACES:
        raise InputError(f"mobility.file is {shown(file)}, which is not bundled; {suggest(name, _TRACES)}")
    return _FOLDER / _TRACES[name]
