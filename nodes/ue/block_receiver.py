"""The SIC receiver of the NR link. Like the Shannon link's, it works out its SINRs by no code of a planner.

A user decodes a block, its own or one to cancel, from the SINRs on all that block's PRBs (`nodes.ue.receiver` gives the
formula). Each user in turn:

1. finds the blocks to cancel. On each of its layers, those are the `cancels` strongest new blocks of that PRB;
2. tries them, strongest first. One that decodes is gone from all its PRBs, and one that does not stays;
3. decodes its own blocks, adding the SINRs of their earlier attempts.

A block's strength is its power on the PRB, times its beam's gain summed over the whole band. A precoded beam has
only its gain on that PRB.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.runtime.beams import Beams
from nodes.runtime.compiled import compiled, compiled_step
from nodes.runtime.places import Places, place_of, places_by, size_of
from nodes.runtime.random_streams import stream
from nodes.ue.block_errors import ErrorCurves, block_error_rate, error_curves_of, uniform_draw
from nodes.ue.reception import Reception, ReceptionArrays, Verdict, blank_reception
from protocols.allocation import NOBODY, Allocation, Arrays, Layers, arrays_of
from protocols.arrays import Fields, Floats, Ints, Records
from protocols.nr import ATTEMPT, FIRST_PRB, MCS, Tags
from protocols.request import Cell

# One block that a user is to cancel for one of its own layers.
_TARGET = np.dtype([("prb", "i8"), ("own_layer", "i8"), ("block", "i8"), ("strength_w", "f8")])
_UNKNOWN = -1.0


class _Impairments(NamedTuple):
    noise_w: float
    residue: float  # the share that stays of a cancelled layer: SIC's own residue, and the estimation error
    estimation_error: float


class _BlocksOnAir(NamedTuple):
    places: Places  # of each block
    block_on: Ints  # [prb, layer] -1 on an empty layer
    removed_by: Ints  # [block] the last user who cancelled it, or -1
    depth: int  # all layers from this one on are empty


class BlockReceiver:
    """Decodes the blocks of one TTI. It keeps nothing from one TTI to the next."""

    def __init__(self, cell: Cell, seed: int, user_streams: Sequence[int]) -> None:
        self._users = cell.users
        self._curves = tuple(error_curves_of(cell))
        error = float(cell.estimation_error)
        self._impairments = tuple(_Impairments(cell.noise_w, cell.sic_residue + error, error))
        keys = [stream(seed, "block errors", user).bit_generator.random_raw() for user in user_streams]
        self._keys = np.array(keys, np.uint64)

    def decode(self, tti: int, beams: Beams, on_air: Allocation, tags: Tags, kept_sinr: Floats) -> Reception:
        """What the users make of the blocks on the air, given `kept_sinr[prb, layer]` of earlier attempts."""
        out = blank_reception(on_air, self._users)
        arrays = arrays_of(on_air)
        _decode_blocks(tti, tuple(beams), arrays, tags, kept_sinr, self._curves, self._impairments, self._keys, out)
        return Reception(*out)


@compiled
def _decode_blocks(
    tti: int,
    beam_fields: Fields,
    arrays: Arrays,
    tags: Tags,
    kept_sinr: Floats,
    curve_fields: Fields,
    impairment_fields: Fields,
    keys: NDArray[np.uint64],
    out_fields: Fields,
) -> None:
    beams = Beams(*beam_fields)
    layers = Layers(*arrays)
    curves = ErrorCurves(*curve_fields)
    impairments = _Impairments(*impairment_fields)
    out = ReceptionArrays(*out_fields)
    blocks = _find_blocks(layers.user, tags, len(keys))
    own_places = places_by(layers.user, len(keys))
    all_targets = np.empty(layers.user.size, _TARGET)
    band_gains = np.empty(beams.gains.shape[2])
    all_sinr = np.empty(len(layers.user))
    for user in range(len(keys)):
        count = _list_targets(user, own_places, beams, layers, tags, blocks.block_on, band_gains, all_targets)
        targets = all_targets[:count]
        for _ in range(count):
            block = _take_strongest(targets)
            if block == NOBODY:
                break
            n, layer = place_of(blocks.places, block, 0)
            sinr = all_sinr[: size_of(blocks.places, block)]
            _fill_sinr(user, True, block, beams, layers, blocks, impairments, sinr)
            key = keys[user] ^ (keys[layers.user[n, layer]] >> np.uint64(1))
            if uniform_draw(key, tti, n) >= block_error_rate(sinr, tags[MCS, n, layer], 1.0, curves):
                blocks.removed_by[block] = user
        _note_cancellations(user, targets, blocks.removed_by, out)

        for index in range(size_of(own_places, user) - 1, -1, -1):
            n, layer = place_of(own_places, user, index)
            if tags[FIRST_PRB, n, layer] != n:
                continue
            block = blocks.block_on[n, layer]
            sinr = all_sinr[: size_of(blocks.places, block)]
            _fill_sinr(user, count > 0, block, beams, layers, blocks, impairments, sinr)
            attempts = _combine(block, blocks.places, tags[ATTEMPT, n, layer], kept_sinr, sinr, out.sinr)
            bler = block_error_rate(sinr, tags[MCS, n, layer], attempts, curves)
            _note_outcome(user, block, blocks.places, uniform_draw(keys[user], tti, n) >= bler, layers.rate_bps, out)


@compiled
def _find_blocks(user_on: Ints, tags: Tags, users: int) -> _BlocksOnAir:
    """The layers with the same user and the same first PRB are one block."""
    prbs, depth = user_on.shape
    block_on = np.empty((prbs, depth), np.int64)
    block_from = np.full((prbs, users), NOBODY, np.int32)  # by first PRB
    count = 0
    used_depth = 0
    for n in range(prbs):
        for layer in range(depth):
            block_on[n, layer] = NOBODY
            user = user_on[n, layer]
            if user == NOBODY:
                continue
            first_prb = tags[FIRST_PRB, n, layer]
            if not 0 <= first_prb < n or block_from[first_prb, user] == NOBODY:
                first_prb = n
                block_from[n, user] = count
                count += 1
            block_on[n, layer] = block_from[first_prb, user]
            used_depth = max(used_depth, layer + 1)
    return _BlocksOnAir(places_by(block_on, count), block_on, np.full(count, NOBODY), used_depth)


@compiled_step
def _list_targets(
    user: int,
    own_places: Places,
    beams: Beams,
    layers: Layers,
    tags: Tags,
    block_on: Ints,
    band_gains: Floats,
    targets: Records,
) -> int:
    """Fill `targets` with what a user is to cancel on each of its layers, and count them."""
    for beam in range(len(band_gains)):
        band_gains[beam] = _UNKNOWN
    count = 0
    for index in range(size_of(own_places, user) - 1, -1, -1):
        n, own = place_of(own_places, user, index)
        first_on_prb = count
        for _ in range(np.int64(layers.cancels[n, own])):
            target = targets[count]
            target["strength_w"] = _UNKNOWN
            for layer in range(layers.user.shape[1]):
                is_new = layers.user[n, layer] != NOBODY and tags[ATTEMPT, n, layer] == 0
                if layer == own or not is_new or _is_listed(block_on[n, layer], targets[first_on_prb:count]):
                    continue
                strength_w = layers.power_w[n, layer] * _band_gain(beams, user, n, beams.beam[n, layer], band_gains)
                if strength_w > target["strength_w"]:
                    target["strength_w"] = strength_w
                    target["block"] = block_on[n, layer]
            if target["strength_w"] == _UNKNOWN:
                break
            target["prb"] = n
            target["own_layer"] = own
            count += 1
    return count


@compiled_step
def _is_listed(block: int, targets: Records) -> bool:
    for index in range(len(targets)):  # noqa: SIM110 (Numba compiles no generator)
        if targets[index]["block"] == block:
            return True
    return False


@compiled_step
def _band_gain(beams: Beams, user: int, n: int, beam: int, known: Floats) -> float:
    """A beam's gain at a user, summed over the band. `known[beam]` keeps it for the next call."""
    gains = beams.gains
    if not beams.is_wideband:
        return float(gains[user, n, beam])
    if known[beam] == _UNKNOWN:
        known[beam] = 0
        for prb in range(gains.shape[1]):
            known[beam] += gains[user, prb, beam]
    return float(known[beam])


@compiled_step
def _take_strongest(targets: Records) -> int:
    """The strongest block that has not been tried, or -1. It is marked as tried, by a strength of 0."""
    block = NOBODY
    most_w = 0.0
    for index in range(len(targets)):
        if targets[index]["strength_w"] > most_w:
            block = targets[index]["block"]
            most_w = targets[index]["strength_w"]
    for index in range(len(targets)):
        if targets[index]["block"] == block:
            targets[index]["strength_w"] = 0.0
    return block


@compiled_step
def _fill_sinr(
    user: int,
    cancels: bool,
    block: int,
    beams: Beams,
    layers: Layers,
    blocks: _BlocksOnAir,
    impairments: _Impairments,
    sinr: Floats,
) -> None:
    """A block's SINR at a user on each of its PRBs, after what that user has cancelled so far, if it `cancels`."""
    for index in range(len(sinr)):
        n, wanted = place_of(blocks.places, block, index)
        signal_w = layers.power_w[n, wanted] * beams.gains[user, n, beams.beam[n, wanted]]
        rest_w = impairments.noise_w + impairments.estimation_error * signal_w
        for layer in range(blocks.depth):
            if layer == wanted or layers.user[n, layer] == NOBODY:
                continue
            power_w = layers.power_w[n, layer]
            if cancels and blocks.removed_by[blocks.block_on[n, layer]] == user:
                power_w *= impairments.residue
            rest_w += power_w * beams.gains[user, n, np.uint64(beams.beam[n, layer])]
        sinr[index] = signal_w / rest_w


@compiled_step
def _combine(block: int, places: Places, attempt: int, kept_sinr: Floats, sinr: Floats, noted_sinr: Floats) -> float:
    """Note this attempt's `sinr[prb]`, and add the earlier attempts'. Returns how many equal ones that is worth."""
    total_now = 0.0
    total_kept = 0.0
    for index in range(len(sinr)):
        place = place_of(places, block, index)
        noted_sinr[place] = sinr[index]
        total_now += sinr[index]
        total_kept += kept_sinr[place]
        sinr[index] += kept_sinr[place]
    if attempt == 0 or total_kept == 0:
        return 1.0
    return (total_now + total_kept) / max(total_now, total_kept / attempt)


@compiled_step
def _note_cancellations(user: int, targets: Records, removed_by: Ints, out: ReceptionArrays) -> None:
    """A layer counts as `cancelled` if all its targets are gone."""
    for index in range(len(targets)):
        target = targets[index]
        place = (target["prb"], target["own_layer"])
        if removed_by[target["block"]] != user:
            out.verdict[place] = Verdict.SIC_RATE.value
        out.cancelled[place] = out.verdict[place] != Verdict.SIC_RATE.value


@compiled_step
def _note_outcome(
    user: int, block: int, places: Places, is_decoded: bool, rate_bps: Floats, out: ReceptionArrays
) -> None:
    for index in range(size_of(places, block)):
        place = place_of(places, block, index)
        out.decoded[place] = is_decoded
        if is_decoded:
            out.verdict[place] = Verdict.DECODED.value
            out.user_rates_bps[user] += rate_bps[place]
        elif out.verdict[place] != Verdict.SIC_RATE.value:
            out.verdict[place] = Verdict.LOW_SINR.value
