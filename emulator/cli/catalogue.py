"""`nomaran list` and `nomaran init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from emulator.cli import options
from scenarios import bundled


def show_list(as_json: options.AsJson = False) -> None:
    """List the bundled scenarios and the built-in allocators."""
    from emulator.cli.console import print_json
    from emulator.engine.scheduling.plugins import installed_plugins
    from emulator.report.terminal import print_table
    from nodes.allocators import ALLOCATORS
    from scenarios.loader import load_scenario

    catalogue = {
        "scenarios": {name: load_scenario(bundled.scenario_path(name)).description for name in bundled.NAMES},
        "allocators": {name: info.description for name, info in ALLOCATORS.items()}
        | {name: f"Plug-in: {entry.value}" for name, entry in installed_plugins().items() if name not in ALLOCATORS},
    }
    if as_json:
        print_json(catalogue)
        return
    print_table("Scenarios (nomaran run NAME)", catalogue["scenarios"].items())
    print_table("Allocators (--allocator NAME)", catalogue["allocators"].items())
    print('"The paper" is Farah et al., arXiv 1810.08078. The manual\'s glossary explains the abbreviations.')


def init(
    file: Annotated[Path, Argument(metavar="FILE", help="The scenario to write.")] = Path("scenario.toml"),
    start: Annotated[str, Option("--from", metavar="SCENARIO", help="The scenario to start from.")] = bundled.DEFAULT,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a scenario file to edit, with every key explained."""
    from emulator.results.writing import claim, write_text
    from scenarios.errors import printable
    from scenarios.loader import load_scenario
    from scenarios.writer import to_commented_toml

    scenario = load_scenario(start, {"name": file.stem})
    claim([file], overwrite)
    write_text(file, to_commented_toml(scenario))
    print(printable(f"Wrote {file}. Edit it, then: nomaran run {file}"))
