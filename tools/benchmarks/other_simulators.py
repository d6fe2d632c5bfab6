"""The simulators that a TTI is compared with: AIMM-simulator and Sionna. Each timer returns the CPU time of a step."""

import io
import time
from collections.abc import Callable
from contextlib import redirect_stderr
from unittest.mock import patch

import numpy as np

USERS = 15
RRHS = 4
STEPS = 200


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
        started_s = time.process_time()
        simulation.run(until=STEPS * 1e-3)
        return (time.process_time() - started_s) / STEPS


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
        started_s = time.process_time()
        for sinr, rate in zip(sinrs, rates, strict=True):
            is_scheduled = scheduler(bits.float(), rate)
            mcs = olla(132 * is_scheduled.sum(dim=(1, 2, 4)), feedback, effective)
            bits, feedback, effective, _, _ = phy(mcs, sinr[..., None] * is_scheduled)
        return (time.process_time() - started_s) / slots

    return slot_s


def sionna_precoding(sectors: int, antennas: int, users: int, prbs: int, slots: int) -> Callable[[], float]:
    """A timer of what MU-MIMO adds to that slot: regularised zero forcing, and the SINRs with all interference.

    Each sector serves its `users` on every PRB, with one value a PRB. The channel is drawn beforehand, in single
    precision, and nobody chooses the users.
    """
    import torch
    from sionna.phy.mimo import StreamManagement
    from sionna.phy.ofdm import LMMSEPostEqualizationSINR, ResourceGrid, RZFPrecodedChannel

    torch.set_num_threads(1)
    streams = StreamManagement(np.eye(sectors, dtype=int).repeat(users, axis=0), users)
    grid = ResourceGrid(1, prbs, 180e3, num_tx=sectors, num_streams_per_tx=users)
    precode = RZFPrecodedChannel(grid, streams)
    sinr_of = LMMSEPostEqualizationSINR(grid, streams)
    channel = torch.randn(1, sectors * users, 1, sectors, antennas, 1, prbs, dtype=torch.complex64)
    powers = torch.ones(1, sectors, users)

    def precoding_s() -> float:
        started_s = time.process_time()
        for _ in range(slots):
            sinr_of(precode(channel, powers, alpha=0.1), 0.1)
        return (time.process_time() - started_s) / slots

    return precoding_s
