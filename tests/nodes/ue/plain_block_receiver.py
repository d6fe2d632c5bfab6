"""The NR receiver of docs/models/nr.md, in plain Python. It takes nothing from the real one but the BLER curves."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from nodes.nr.bler import effective_sinr_db, error_rate, required_sinr_db
from nodes.nr.block_size import block_bits
from nodes.nr.tables import EESM_BETA, MCS
from nodes.runtime.random_streams import stream

WORD = 2**64


@dataclass(eq=False)
class Block:
    """One attempt of a transport block. `layer_on`, `power_w` and `cancels` go by PRB."""

    user: int
    rrh: int
    mcs: int
    process: int
    first_tti: int
    attempt: int = 0
    layer_on: dict = field(default_factory=dict)
    power_w: dict = field(default_factory=dict)
    cancels: dict = field(default_factory=dict)

    @property
    def prbs(self):
        return sorted(self.power_w)


@dataclass
class Outcome:
    """What a user made of its own block. `sinr`, `kept_sinr` and `cancelled` go by PRB."""

    sinr: dict
    kept_sinr: dict
    cancelled: dict
    is_decoded: bool


class PlainReceiver:
    def __init__(self, cell, seed):
        self.cell = cell
        self.keys = [int(stream(seed, "block errors", user).bit_generator.random_raw()) for user in range(cell.users)]
        self.kept = defaultdict(float)  # by user, TTI of the first attempt, and PRB

    def receive(self, tti, gain_of, blocks):
        """The outcome of each block. `gain_of(user, block)` gives the gain on every PRB of the band."""
        outcomes = {}
        for user in range(self.cell.users):
            own = [block for block in blocks if block.user == user]
            wanted = {prb: self.to_cancel(block, prb, gain_of, blocks) for block in own for prb in block.prbs}
            removed = self.cancel(tti, user, wanted, gain_of, blocks)
            for block in own:
                sinr = self.sinr(user, block, gain_of, blocks, removed)
                kept = {prb: self.kept[user, block.first_tti, prb] for prb in sinr}
                cancelled = {prb: bool(wanted[prb]) and set(wanted[prb]) <= removed for prb in sinr}
                is_decoded = draw(self.keys[user], tti, block.prbs[0]) >= self.bler(block, sinr, kept)
                outcomes[block] = Outcome(sinr, kept, cancelled, is_decoded)
                for prb in sinr:
                    self.kept[user, block.first_tti, prb] += sinr[prb]
        return outcomes

    def to_cancel(self, own, prb, gain_of, blocks):
        """The strongest new blocks on a PRB, each with its strength."""
        others = [block for block in blocks if block is not own and prb in block.power_w and block.attempt == 0]
        strength = {block: self.strength_w(own.user, block, prb, gain_of) for block in others}
        strongest = sorted(others, key=strength.get, reverse=True)[: own.cancels[prb]]
        return {block: strength[block] for block in strongest}

    def strength_w(self, user, block, prb, gain_of):
        """Its power on that PRB, times its mean gain over the band."""
        return block.power_w[prb] * gain_of(user, block).mean()

    def cancel(self, tti, user, wanted, gain_of, blocks):
        strength = defaultdict(float)
        for on_prb in wanted.values():
            for block, heard_w in on_prb.items():
                strength[block] = max(strength[block], heard_w)
        removed = set()
        for block in sorted(strength, key=strength.get, reverse=True):
            sinr = self.sinr(user, block, gain_of, blocks, removed)
            key = self.keys[user] ^ (self.keys[block.user] >> 1)
            if draw(key, tti, block.prbs[0]) >= self.bler(block, sinr, dict.fromkeys(sinr, 0.0)):
                removed.add(block)
        return removed

    def sinr(self, user, wanted, gain_of, blocks, removed):
        cell = self.cell
        sinr = {}
        for prb in wanted.prbs:
            heard_w = {b: b.power_w[prb] * gain_of(user, b)[prb] for b in blocks if prb in b.power_w}
            signal_w = heard_w.pop(wanted)
            left_w = sum(watts for block, watts in heard_w.items() if block not in removed)
            removed_w = sum(watts for block, watts in heard_w.items() if block in removed)
            residue_w = (cell.sic_residue + cell.estimation_error) * removed_w
            sinr[prb] = signal_w / (left_w + residue_w + cell.estimation_error * signal_w + cell.noise_w)
        return sinr

    def bler(self, block, sinr, kept):
        link = self.cell.nr
        scheme = MCS[link.mcs_table][block.mcs]
        beta = EESM_BETA[link.mcs_table][block.mcs]
        gain_db = 0.0
        if link.combining == "incremental" and any(kept.values()):
            now = sum(sinr.values())
            before = sum(kept.values())
            attempts = (now + before) / max(now, before / block.attempt)
            counts = range(1, 9)
            gain_db = np.interp(attempts, counts, [redundancy_gain_db(scheme, count) for count in counts])
            beta *= attempts if gain_db > 0 else 1
        combined_db = 10 * np.log10([sinr[prb] + kept[prb] for prb in sinr])
        effective_db = effective_sinr_db(combined_db, beta) + gain_db - link.implementation_loss_db
        return error_rate(effective_db, scheme, block_bits(scheme, len(sinr) * link.data_re))


def redundancy_gain_db(scheme, attempts):
    """What incremental redundancy gains beyond chase combining."""
    gain_db = required_sinr_db(scheme, 1000, 0.1) - required_sinr_db(scheme, 1000, 0.1, attempts)
    return max(gain_db - 10 * math.log10(attempts), 0)


def draw(key, tti, first_prb):
    """SplitMix64, at the block's place in the key's sequence."""
    bits = (key + (512 * tti + first_prb) * 0x9E3779B97F4A7C15) % WORD
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9 % WORD
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB % WORD
    return ((bits ^ (bits >> 31)) >> 11) / 2**53
