"""What going external adds to a TTI, against a bare pyzmq and msgpack round trip of the same payload."""

import multiprocessing
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

import msgpack
import zmq

from emulator import run
from protocols.scheduler import messages
from tools.benchmarks.measuring import NOMARAN, check, in_turns, tti_s


def main() -> None:
    records = []
    run("ideal", ttis=1, on_tti=records.append)
    request = messages.request_fields(records[0].request)
    answer = messages.allocation_fields(records[0].allocation, 0)
    served = _free_endpoint()
    bare = _free_endpoint()
    echo = multiprocessing.get_context("spawn").Process(target=_answer_for_ever, args=(bare, answer), daemon=True)
    echo.start()
    server = subprocess.Popen([*NOMARAN, "scheduler", "--bind", served], stderr=subprocess.DEVNULL)
    try:
        with zmq.Context() as context, context.socket(zmq.REQ) as asker:
            asker.connect(bare)
            rounds = in_turns(
                {
                    "built in": partial(tti_s, "ideal"),
                    "external": partial(tti_s, "ideal", scheduler=served),
                    "built in with one": partial(tti_s, "ideal", on_tti=lambda _: _round_trip(asker, request)),
                }
            )
    finally:
        echo.kill()
        server.kill()
        server.wait()
    print(", ".join(f"{name} {1e6 * rounds.median(name):.0f} us" for name in rounds[0]))
    # Once a TTI, a bare round trip finds threads and caches cold, as ours does.
    over_bare = rounds.median(lambda t: (t["external"] - t["built in"]) / (t["built in with one"] - t["built in"]))
    check("added by going external, over a bare round trip once a TTI", over_bare, 1.2)


def by_weights() -> None:
    """Proportional fair in `uma`: built in, and as a process that answers with weights. Both send the very same."""
    served = _free_endpoint()
    example = Path(__file__).parents[1] / "schedulers" / "fair_weights.py"
    server = subprocess.Popen([sys.executable, example, served], stderr=subprocess.DEVNULL)
    measure = partial(tti_s, "uma", ttis=50, settings={"run.warmup_ttis": 0})
    try:
        rounds = in_turns({"built in": measure, "by weights": partial(measure, scheduler=served)}, rounds=15)
    finally:
        server.kill()
        server.wait()
    print(", ".join(f"{name} {1e3 * rounds.median(name):.2f} ms" for name in rounds[0]))
    added = rounds.median(lambda t: t["by weights"] / t["built in"] - 1)
    check("added to a TTI of uma by a process that answers with weights", 100 * added, 15, "%")


def _free_endpoint() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def _answer_for_ever(endpoint: str, answer: dict[str, object]) -> None:
    listener = zmq.Context().socket(zmq.REP)
    listener.bind(endpoint)
    while True:
        msgpack.unpackb(listener.recv())
        listener.send(msgpack.packb(answer))


def _round_trip(asker: zmq.Socket, request: dict[str, object]) -> None:
    asker.send(msgpack.packb(request))
    msgpack.unpackb(asker.recv())
