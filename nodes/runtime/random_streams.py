"""Random streams: one for each quantity, so that no setting disturbs another's draws."""

import zlib
from collections.abc import Iterator

import numpy as np


def stream(seed: int, purpose: str, owner: int = 0, first_tti: int = 0) -> np.random.Generator:
    """The stream of one purpose, such as "fading", for one owner, such as a user. A later window has its own."""
    key = [zlib.crc32(purpose.encode()), owner]
    if first_tti:
        key.append(first_tti)
    sequence = np.random.SeedSequence(seed, spawn_key=key)
    return np.random.Generator(np.random.SFC64(sequence))


def uniforms(generator: np.random.Generator) -> Iterator[float]:
    """Endless draws from [0, 1), for code that takes them one at a time."""
    while True:
        yield from generator.random(256).tolist()
