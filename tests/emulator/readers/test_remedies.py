"""Every `--set` that a message offers is copied into a shell, and must answer that message."""

import os
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest

from emulator import InputError, load_scenario
from emulator.world.build import build_world
from scenarios.loader import parse_settings
from tests.support import NOMARAN, ROOT

FIELD = Path(__file__).parent / "field"
OFFER = re.compile(r"--set (?:'[^']*'|\"[^\"]*\"|\S)+")  # up to the next space, as a user would select it
TWO_USERS = "a,0,0,0\nb,{},900,0\na,2,1,0\nb,{},901,0\n"
CASES = [
    ("mobility", "latlon_as_xy.csv", ""),
    ("mobility", "frames.csv", ""),
    ("mobility", "feet.csv", ""),
    ("mobility", "resting.movements", ""),
    ("mobility", "table6.txt", ""),
    ("mobility", "0 1 1 1 2 2 2 3 3 3 4 4\n", ""),
    ("mobility", "Who's $it (#1)?,time,x,y\n" + TWO_USERS.format(0, 2), ""),
    ("mobility", "2024-01-01,time,x,y\n" + TWO_USERS.format(1, 3), ""),
    ("mobility", "time,x,true\n0,1,2\n1,3,4\n", ""),
    ("mobility", "time,x,x,y\n0,1,2,3\n", ""),
    ("mobility", "time,x,y\n04/03/2024 23:00,1,2\n05/03/2024 01:00,5,6\n", ""),
    ("mobility", "time,x,y\n45355.5,1,2\n45355.6,500,6\n", ""),
    ("mobility", "time,lon,lat\n0,500,200\n9,510,200\n", ""),
    ("channel", "seven_axes.npy", ""),
    ("channel", "uneven.csv", ""),
    ("channel", "serving_only.csv", ""),
    ("channel", "rsrp.csv", ""),
    ("channel", "negative_loss.csv", ""),
    ("channel", "one_ue_metrics.csv", "--set channel.columns.value=pl"),
    ("channel", "raw_csi.npy", "--set channel.axes=tti,subcarrier"),
    ("channel", "snapshot.npy", "--set channel.axes=user,subcarrier,rrh"),
    ("channel", "user,mast no.,gain\na,1,1e-9\na,2,1e-9\n", ""),
    ("channel", "tti,user,gain\n0,a,1e-9\n10,a,1e-9\n", ""),
    ("channel", "user,gain\na,-95\n", ""),
    ("channel", {"my h; 1": np.ones((2, 3)) * 1e-5j, "b": np.ones((2, 2))}, "--set channel.axes=user,subcarrier"),
    ("channel", {"h": np.ones((1, 1, 1, 4)) * 1e-5j}, "--set channel.axes=deepmimo"),
    ("channel", "time,x,y,loss_db\n0,0,0,90\n1,5,0,91\n", "--set channel.fill=hold"),
    ("cell", "x,y,Op. name\n0,0,O'2\n0,0,3 Mobile\n", ""),
    ("cell", "x,y,Freq\n0,0,1815.0\n90,0,01\n", ""),
    ("cell", "position\n50.1 10.2\n", ""),
    ("cell", "x,y\n" + "".join(f"{100 * at},0\n" for at in range(300)), ""),
    ("traffic", "traffic_ms.txt", ""),
    ("traffic", "traffic_ids.csv", "--set users.count=2"),
    ("traffic", "time,wer,bytes\n0,a,10\n0,b,20\n", ""),
]


def through_a_shell(typed):
    words = subprocess.run(["sh", "-c", f"printf '%s\\0' {typed}"], capture_output=True, text=True, check=True).stdout
    return parse_settings(words.split("\0")[1:-1:2])


def messages(settings):
    """The refusal or else the notes, and whether the run could start."""
    try:
        world = build_world(load_scenario("walk", settings))
    except InputError as refusal:
        return [str(refusal)], False
    next(world.frames())
    return world.notes, True


def follow(settings, depth=0):
    """Try each offer, and those that follow from it. Gives the number of ways that end in a run."""
    said, runs = messages(settings)
    offers = [(message, offer) for message in said for offer in OFFER.findall(message)]
    if runs and depth:
        return 1
    assert offers, said
    ways = 0
    for message, offer in offers:
        changed = settings | through_a_shell(offer)
        if changed != settings:
            assert message not in messages(changed)[0], offer
            assert depth < 4, offer
            ways += follow(changed, depth + 1)
    return ways


@pytest.mark.parametrize(("section", "content", "typed"), CASES, ids=range(len(CASES)))
def test_every_offer_leads_to_a_run(tmp_path, section, content, typed):
    path = tmp_path / "input.npz"
    if isinstance(content, dict):
        np.savez(path, **content)
    elif "\n" in content:
        path.write_text(content)
    else:
        path = FIELD / content
    assert follow({f"{section}.file": path, "run.ttis": 2} | through_a_shell(typed))


def test_a_refused_command_runs_with_its_remedy_pasted_on(tmp_path):
    (tmp_path / "my packets.csv").write_text("time,user,Länge (Byte's)\n0,0,100\n", "utf-8")
    command = shlex.join([*NOMARAN, "run", "--ttis", "5", "--json", "--set", "traffic.file=my packets.csv"])
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}, "capture_output": True, "text": True}
    refused = subprocess.run(command, shell=True, check=False, **options)
    (offer,) = OFFER.findall(refused.stderr)
    assert '"offered_bits": 800' in subprocess.run(f"{command} {offer}", shell=True, check=True, **options).stdout
