"""The fractions of all grains, each stored only where it is not zero, and one node beyond."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from ...mesh.numbering import Numbering
from ...mesh.order import VertexOrder, moments
from ...mesh.ragged import Ragged
from ...mesh.refinement.carrier import Carrier
from ...runtime import hashing, native
from .graph import SOURCE

DEPTH = 3  # levels


class Fractions:
    """A `Variable` with a value for each entry, which is a grain at a node.

    Attributes:
        ids: The user's id of each grain, in rising order. It is the same on all ranks.
        rows: For each entry its grain's place in `ids`, which rises within a node, and then its
            fractions from the current level back.
        trial: The rows that a step would make the current ones.
    """

    def __init__(self, ids: np.ndarray, rows: Ragged) -> None:
        """The oldest level of `rows` stands in for any that are missing."""
        missing = rows.arrays[-1:] * (DEPTH + 1 - len(rows.arrays))
        self.ids, self.rows = ids, Ragged(rows.starts, (*rows.arrays, *missing))
        self.trial = self.rows

    @property
    def grains(self) -> np.ndarray:
        return self.rows.arrays[0]

    @property
    def values(self) -> np.ndarray:
        """The current level."""
        return self.rows.arrays[1]

    def accept(self) -> None:
        self.rows = self.trial

    def packed(self, count: int, order: VertexOrder) -> dict[str, np.ndarray]:
        rows = order.gather_rows(Ragged(self.rows.starts, self.rows.arrays[: count + 1]))
        grains, *levels = rows.arrays
        found = {"ids": self.ids, "counts": rows.counts, "grains": grains}
        return found | {str(age): level for age, level in enumerate(levels)}

    def unpacked(self, arrays: Mapping[str, np.ndarray], count: int, order: VertexOrder) -> Self:
        names = ["counts", "grains", *map(str, range(min(count, DEPTH)))]
        ordered = Ragged.of(*(arrays[name] for name in names)) if arrays else None
        return type(self)(order.comm.bcast(arrays.get("ids")), order.scatter_rows(ordered))

    def carried(self, carry: Carrier, count: int) -> Self:
        found = carry.shares(Ragged(self.rows.starts, self.rows.arrays[: count + 1]))
        grains, *levels, shares = found.arrays
        parts = (shares * level for level in levels)
        rows = summed(len(found.counts), len(self.ids), found.row_numbers(), grains, *parts)
        values, nodes = rows.arrays[1], rows.row_numbers()
        values /= np.bincount(nodes, values)[nodes]  # a mean can round past its terms
        return type(self)(self.ids, rows)

    def glimpse(self, carry: Carrier) -> Self:
        return self.carried(carry, 1)

    def fingerprint(self, numbering: Numbering) -> list[float]:
        marked = self.values * hashing.uniform(self.ids, seed=2)[self.grains]
        return moments(numbering, np.bincount(self.rows.row_numbers(), marked, numbering.size))


def summed(
    size: int, count: int, nodes: np.ndarray, grains: np.ndarray, *arrays: np.ndarray
) -> Ragged:
    """Rows for `size` nodes and `count` grains, from entries in any order, which add up."""
    keys, places = np.unique(nodes.astype(np.int64) * count + grains, return_inverse=True)
    nodes, grains = np.divmod(keys, count)
    sums = (np.bincount(places, values, len(keys)).astype(float) for values in arrays)
    return Ragged.of(np.bincount(nodes, minlength=size), grains.astype(np.int32), *sums)


def survey(rows: Ragged, mass: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each node, Σ φ² and the largest grain. For each of `count` grains, a row with its size and
    the number of nodes at which it is the largest, on this rank."""
    found = np.empty(len(mass)), np.empty(len(mass), np.int32), np.zeros((count, 2))
    lists = native.record(rows.starts, rows.arrays[0])
    native.call(SOURCE, "survey", len(mass), mass, lists, rows.arrays[1], *found)
    return found
