"""What a TTI is measured against: its own floor, AIMM-simulator and Sionna SYS."""

import io
import time
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from unittest.mock import patch

import simpy

from protocols.fronthaul import open_socket_pairs

USERS = 15
RRHS = 4
STEPS = 500


def floor_s() -> float:
    """As many bare SimPy wake-ups and bare ZeroMQ messages, of the same sizes, as a TTI has."""
    environment = simpy.Environment()
    report = bytes(USERS * 64 * RRHS * 8 // RRHS)
    share = bytes(450)

    def node(wake_ups: int) -> Iterator[simpy.Event]:
        while True:
            yield environment.timeout(1 / wake_ups)

    for wake_ups in [1] * USERS + [2] * RRHS + [1]:
        environment.process(node(wake_ups))
    with open_socket_pairs("inproc", RRHS) as socket_pairs:
        started_s = time.perf_counter()
        for tti in range(STEPS):
            environment.run(tti + 1)
            for pair in socket_pairs:
                pair.rrh.send(report)
                pair.bbu.recv()
                pair.bbu.send(share)
                pair.rrh.recv()
        return (time.perf_counter() - started_s) / STEPS


def aimm_s() -> float:
    """A step of AIMM-simulator with 4 cells, 15 UEs, 64 sub-bands and a report every 1 ms."""
    from AIMM_simulator import UE, Cell, Sim

    Cell.i = UE.i = 0  # it numbers them across simulations
    with redirect_stderr(io.StringIO()), patch("AIMM_simulator.AIMM_simulator.stderr", io.StringIO()):
        simulation = Sim(show_params=False)
        for _ in range(RRHS):
            simulation.make_cell(n_subbands=64)
        for _ in range(USERS):
            simulation.make_UE(reporting_interval=1e-3).attach_to_nearest_cell()
        started_s = time.perf_counter()
        simulation.run(until=STEPS * 1e-3)
        return (time.perf_counter() - started_s) / STEPS


def sionna_slot(sectors: int, users: int, prbs: int, slots: int) -> Callable[[], float]:
    """A timer of Sionna SYS's slot: its scheduler, OLLA and PHY abstraction on one thread, with one value a PRB.

    The SINRs are drawn beforehand, so it leaves out the channel and the interference, which our TTI includes.
    """
    import torch
    from sionna.sys import OuterLoopLinkAdaptation, PFSchedulerSUMIMO, PHYAbstraction

    torch.set_num_threads(1)
    phy = PHYAbstraction()
    scheduler = PFSchedulerSUMIMO(users, prbs, 1, batch_size=sectors)
    olla = OuterLoopLinkAdaptation(phy, users, batch_size=sectors)
    sinrs = torch.empty(slots, sectors, 1, prbs, users).exponential_() * 10 ** (2 * torch.rand(sectors, 1, 1, users))
    rates = torch.log2(1 + sinrs)

    def slot_s() -> float:
        bits = torch.zeros(sectors, users)
        effective = torch.ones(sectors, users)
        feedback = torch.full((sectors, users), -1)
        started_s = time.perf_counter()
        for sinr, rate in zip(sinrs, rates, strict=True):
            is_scheduled = scheduler(bits.float(), rate)
            mcs = olla(132 * is_scheduled.sum(dim=(1, 2, 4)), feedback, effective)
            bits, feedback, effective, _, _ = phy(mcs, sinr[..., None] * is_scheduled)
        return (time.perf_counter() - started_s) / slots

    return slot_s
