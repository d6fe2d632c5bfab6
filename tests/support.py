"""What tests of several packages share."""

import math
import subprocess
import sys
from pathlib import Path

from protocols.request import Cell

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared" / "data"
NOMARAN = [sys.executable, "-m", "emulator"]


def nomaran(*arguments, cwd=None, timeout=240):
    """Run the command in a real process."""
    command = [*NOMARAN, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=timeout, check=False)


def cell_for(gains, **changes):
    """The paper's band and noise, sized to gains[user, subcarrier, rrh]."""
    users, subcarriers, rrhs = gains.shape
    paper = {"bandwidth_hz": 10e6, "noise_psd_w_hz": 4e-21, "max_power_w": (math.inf,) * rrhs}
    return Cell(users=users, subcarriers=subcarriers, rrhs=rrhs, **paper | changes)
