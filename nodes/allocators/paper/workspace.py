"""The arrays in which plans are made, and the way from a request to a plan and on to an allocation."""

import math
import threading

import numpy as np

from nodes.allocators.paper.plan import CANDIDATE, FIRST, LAYER, SECOND, USER, PackedPlan, Records, rules_of
from nodes.allocators.read_only import read_only
from nodes.runtime.compiled import compiled_phase
from protocols.allocation import LAYERS, NOBODY, Allocation
from protocols.arrays import Flags, Floats, Ints
from protocols.request import Request
from scenarios.schema import AllocatorSettings

_INT = np.dtype(np.int64)
_FLAG = np.dtype(np.bool_)


class Workspace:
    """The TTIs of one cell share these arrays, which saves making them anew each time.

    No result is carried from one TTI to the next: the orthogonal phase clears them.

    Attributes:
        orthogonal_arrays: The fields of `orthogonal.Scratch`.
    """

    def __init__(self, request: Request, settings: AllocatorSettings) -> None:
        users, subcarriers, rrhs = request.gains.shape
        self.cell = request.cell
        self.settings = settings
        self._rules = tuple(rules_of(request.cell, settings))
        self._bps_per_nat = request.cell.subcarrier_hz / math.log(2)
        self._shape = (subcarriers, LAYERS)
        self._users = np.zeros(users, USER)
        self._layers = np.zeros(LAYERS * subcarriers, LAYER)
        self._candidates = np.empty(subcarriers * rrhs, CANDIDATE)
        self._demands_bps = np.empty(users)
        free_gains = np.empty((users, subcarriers))
        servable = np.empty(users, _INT)
        queue = np.empty(users, _INT)
        self.orthogonal_arrays = (self._demands_bps, free_gains, free_gains.view(_INT), servable, queue)

    def new_plan(self, request: Request) -> PackedPlan:
        """A plan for the orthogonal phase to start. It takes the place of the one before."""
        self._demands_bps[...] = request.rates_bps
        return read_only(request.gains), self._rules, request.tti, self._users, self._layers, self._candidates

    def finish(self) -> tuple[Allocation, float]:
        """The plan as an allocation, and its total power in W."""
        shape = self._shape
        user = np.empty(shape, _INT)
        rrh = np.empty(shape, _INT)
        power_w = np.empty(shape)
        rate_bps = np.empty(shape)
        cancels = np.empty(shape, _FLAG)
        total_w = _write_out(self._layers, self._bps_per_nat, user, rrh, power_w, rate_bps, cancels)
        return Allocation(user, rrh, power_w, rate_bps, cancels), total_w


class _PerThread(threading.local):
    workspace: Workspace | None = None


_latest = _PerThread()


def workspace_for(request: Request, settings: AllocatorSettings) -> Workspace:
    """This thread's latest workspace, or a new one if the cell or the settings have changed."""
    workspace = _latest.workspace
    if workspace is None or workspace.cell is not request.cell or workspace.settings is not settings:
        workspace = Workspace(request, settings)
        _latest.workspace = workspace
    return workspace


@compiled_phase
def _write_out(
    layers: Records, bps_per_nat: float, user: Ints, rrh: Ints, power_w: Floats, rate_bps: Floats, cancels: Flags
) -> float:
    """Fill an allocation's arrays, each [subcarrier, layer]. A layer with no rate is not sent."""
    total_w = 0.0
    for n in range(len(user)):
        first = layers[2 * n + FIRST]
        second = layers[2 * n + SECOND]
        if first.nats == 0:  # in an allocation, empty layers come last
            first, second = second, first
        for position in range(LAYERS):
            layer = first if position == FIRST else second
            is_sent = layer.nats > 0
            user[n, position] = layer.user if is_sent else NOBODY
            rrh[n, position] = layer.rrh if is_sent else NOBODY
            power_w[n, position] = layer.power_w if is_sent else 0.0
            rate_bps[n, position] = layer.nats * bps_per_nat
            cancels[n, position] = layer.cancels and second.nats > 0
            total_w += power_w[n, position]
    return total_w
