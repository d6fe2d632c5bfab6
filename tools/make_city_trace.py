"""Generate scenarios/bundled/city.fcd.xml.gz with SUMO.

    pip install eclipse-sumo    # in any environment; nomaran does not depend on it
    python tools/make_city_trace.py

Cars and pedestrians make random trips on a grid of 6 x 6 junctions, 600 m square, which fits inside a
hexagon of 500 m radius. Two minutes are recorded after a warm-up.
"""

import gzip
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import sumo

TRACE = Path(__file__).resolve().parent.parent / "scenarios" / "bundled" / "city.fcd.xml.gz"
HOME = Path(sumo.SUMO_HOME)
WARM_UP_S = 343  # at this moment users are about to arrive and to leave, which a short run then shows
RECORDED_S = 120
END_S = WARM_UP_S + RECORDED_S + 1
SEED = 1


def simulate(folder: Path) -> str:
    """Build the streets and the trips, run SUMO, and return its floating car data."""

    def call(program: list[str | Path], options: str) -> None:
        command = [*program, *options.split(), "--seed", str(SEED)]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)

    trips = [sys.executable, HOME / "tools" / "randomTrips.py", "-n", "grid.net.xml", "--end", str(END_S)]
    call(
        [HOME / "bin" / "netgenerate"],
        "--grid --grid.number 6 --grid.length 120 --sidewalks.guess --crossings.guess -o grid.net.xml",
    )
    call(trips, "-o cars.xml --prefix car --period 5.7 --min-distance 200")
    call(trips, "-o walks.xml --prefix walker --period 17.3 --pedestrians --max-distance 130")
    call(
        [HOME / "bin" / "sumo"],
        f"-n grid.net.xml -r cars.xml,walks.xml --end {END_S} --step-length 0.5 --no-step-log "
        "--fcd-output fcd.xml --fcd-output.attributes x,y,speed",
    )
    return (folder / "fcd.xml").read_text(encoding="utf-8")


def after_warm_up(fcd: str) -> str:
    """The recorded timesteps, under a header that names neither a date nor a path."""
    version = re.search(r"by (Eclipse SUMO \D*[\d.]+)", fcd)[1]
    steps = fcd[fcd.index(f'    <timestep time="{WARM_UP_S}.00"') :]
    credit = f"<!-- Generated with {version} by tools/make_city_trace.py -->"
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{credit}\n<fcd-export>\n{steps}'


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        TRACE.write_bytes(gzip.compress(after_warm_up(simulate(Path(scratch))).encode(), mtime=0))
    print(f"{TRACE.name}: {TRACE.stat().st_size:,} bytes")
