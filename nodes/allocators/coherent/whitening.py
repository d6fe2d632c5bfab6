"""The price of a beam, and the change of basis in which it is just the beam's power.

A beam w, over the antennas of one cluster, costs w^H C w: its weighted power, and the price of its interference.

    C = diag(RRH weights) + sum over listeners of price * (their channel's covariance)

With C = L L^H, a signal's channel a becomes the *whitened* u = L^-1 conj(a). The cheapest beam toward it is the MMSE
beam w = L^-H u, which gives the gain |u|^2 for each watt of cost.
"""

import math
from typing import NamedTuple

import numpy as np

from nodes.allocators.coherent.amplitudes import scaled, squared
from nodes.allocators.coherent.plan import Plan
from nodes.allocators.coherent.problem import Problem
from nodes.runtime.compiled import compiled_part, compiled_step
from protocols.allocation import NOBODY
from protocols.arrays import Precoders


class Scratch(NamedTuple):
    """Room for one cluster's algebra.

    Attributes:
        factor: The lower half of L, with its diagonal inverted.
        own, other: Two whitened channels.
    """

    factor: Precoders
    own: Precoders
    other: Precoders


def scratch_for(plan: Plan) -> Scratch:
    """Large enough for every cluster."""
    size = plan.beams.shape[2]
    return Scratch(np.zeros((size, size), np.complex128), np.zeros(size, np.complex128), np.zeros(size, np.complex128))


@compiled_part
def factorise(problem: Problem, plan: Plan, scratch: Scratch, n: int, user: int, source: int) -> None:
    """Find L for a layer to this user. `source` is its index; the next free one stands for a new layer."""
    size = problem.cluster_size[user]
    cluster = problem.cluster[user]
    matrix = scratch.factor
    amplitudes = scratch.other
    for row in range(size):
        for column in range(row + 1):
            matrix[row, column] = 0

    for listener in range(plan.counts[n]):
        price = _interference_price(problem, plan, n, listener, source)
        if price == 0:
            continue
        channel = problem.channel[plan.layers[n, listener]["user"], n]
        gain_error = problem.gain_error[plan.layers[n, listener]["user"]]
        for row in range(size):
            amplitudes[row] = channel[cluster[row]]
            matrix[row, row] += price * gain_error[problem.rrh_of[cluster[row]]]
            priced = scaled(price, amplitudes[row].conjugate())
            for column in range(row + 1):
                matrix[row, column] += priced * amplitudes[column]

    coherence = problem.coherence[n]
    for row in range(size):
        rrh = problem.rrh_of[cluster[row]]
        if coherence < 1:
            for column in range(row):
                if problem.rrh_of[cluster[column]] != rrh:
                    matrix[row, column] = scaled(coherence, matrix[row, column])
        matrix[row, row] += plan.rrhs[rrh]["weight"]
        _cholesky_row(matrix, row, plan.rrhs[rrh]["weight"])


@compiled_step
def _interference_price(problem: Problem, plan: Plan, n: int, listener: int, source: int) -> float:
    """Of each watt that the listener's user hears of the source layer."""
    layer = plan.layers[n, listener]
    if layer["cancels"] == source:
        return float(problem.rules.sic_residue * layer["own_price"])
    price = 0.0 if listener == source else layer["own_price"]
    if layer["cancels"] != NOBODY:
        price += plan.layers[n, layer["cancels"]]["sic_price"]
    return float(price)


@compiled_step
def _cholesky_row(matrix: Precoders, row: int, least_pivot: float) -> None:
    """Turn a row of C into that of L. The rows above it are done. Only rounding could bring the pivot lower."""
    pivot = matrix[row, row].real
    for column in range(row):
        rest = matrix[row, column]
        for inner in range(column):
            rest -= matrix[row, inner] * matrix[column, inner].conjugate()
        matrix[row, column] = scaled(matrix[column, column].real, rest)
        pivot -= squared(matrix[row, column])
    matrix[row, row] = 1 / math.sqrt(max(pivot, least_pivot))


@compiled_step
def whiten(problem: Problem, factor: Precoders, n: int, owner: int, listening_user: int, out: Precoders) -> float:
    """Whiten the channel by which a user would hear a signal from the owner's cluster, and return |u|^2."""
    cluster = problem.cluster[owner]
    channel = problem.channel[listening_user, n]
    main_rrh = problem.main_rrh[owner, n]
    main_share = math.sqrt(problem.backoff[listening_user])
    other_share = main_share * problem.phase_trust[n]
    gain = 0.0
    for row in range(problem.cluster_size[owner]):
        share = main_share if problem.rrh_of[cluster[row]] == main_rrh else other_share
        rest = scaled(share, channel[cluster[row]].conjugate())
        for column in range(row):
            rest -= factor[row, column] * out[column]
        out[row] = scaled(factor[row, row].real, rest)
        gain += squared(out[row])
    return gain


@compiled_step
def overlap(scratch: Scratch, size: int) -> complex:
    """other^H own."""
    total = 0j
    for row in range(size):
        total += scratch.other[row].conjugate() * scratch.own[row]
    return total


@compiled_step
def unwhiten(factor: Precoders, size: int, vector: Precoders) -> float:
    """Turn u into the beam L^-H u, in place, and return that beam's power."""
    power = 0.0
    for row in range(size - 1, -1, -1):
        rest = vector[row]
        for below in range(row + 1, size):
            rest -= factor[below, row].conjugate() * vector[below]
        vector[row] = scaled(factor[row, row].real, rest)
        power += squared(vector[row])
    return power
