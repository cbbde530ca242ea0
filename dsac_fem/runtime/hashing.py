"""Hashes of arrays that do not depend on the order of the items, nor on which rank holds them."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:  # the process that reads a mesh must not start MPI
    from .parallel import Comm


def scramble(keys: np.ndarray) -> np.ndarray:
    """The SplitMix64 generator's output at the given counters: 64 well-mixed bits for each."""
    bits = (keys.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def uniform(keys: np.ndarray, seed: int) -> np.ndarray:
    """One number in [0, 1) for each key."""
    stream = scramble(np.array([seed % 2**64], dtype=np.uint64))
    return (scramble(keys.astype(np.uint64) + stream) >> np.uint64(11)) * 2.0**-53


def digest(comm: "Comm", keys: np.ndarray) -> str:
    """A hash of the keys of all ranks, as a set. Collective."""
    return f"{comm.allreduce(int(scramble(keys).sum())) % 2**64:016x}"
