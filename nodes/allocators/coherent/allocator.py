"""`coherent` on the Shannon link."""

import math

from nodes.allocators.coherent.estimate import estimate_of
from nodes.allocators.coherent.plan import Plan
from nodes.allocators.coherent.problem import Problem, problem_of
from nodes.allocators.coherent.search import Search
from nodes.allocators.coherent.steps import write_out
from protocols.allocation import Allocation, arrays_of
from protocols.request import Cell, Request
from scenarios.schema import AllocatorSettings


class Coherent:
    """One run's allocator. Each call starts from the answer of the call before."""

    def __init__(self, settings: AllocatorSettings) -> None:
        self._settings = settings
        self._search = Search(settings.effort)

    def __call__(self, request: Request) -> Allocation:
        problem = problem_of(request, estimate_of(request), self._settings)
        return allocation_of(problem, self._search.solve(problem), request.cell)


def allocation_of(problem: Problem, plan: Plan, cell: Cell) -> Allocation:
    """The plan as an answer. The cell's subcarriers are those of the problem."""
    allocation = Allocation.empty(cell.subcarriers, cell.layers, cell.all_antennas)
    assert allocation.precoder is not None
    write_out(problem, plan, cell.subcarrier_hz / math.log(2), arrays_of(allocation), allocation.precoder)
    return allocation
