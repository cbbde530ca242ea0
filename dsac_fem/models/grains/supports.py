"""The order parameters of all grains, each stored only where its grain lives."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from ...mesh.numbering import Numbering
from ...mesh.order import VertexOrder, moments
from ...mesh.ragged import Ragged
from ...mesh.refinement.carrier import Carrier
from ...runtime import hashing, native
from .graph import BUDGET, SOURCE, Graph

CUT = 2e-3  # a grain's core is where its η is above this
DEPTH = 3  # levels


class Supports:
    """A `Variable` with a value for each pair, which is a grain at a node.

    Attributes:
        ids: The user's id of each grain, in rising order. It is the same on all ranks.
        starts: Where the pairs of each node begin.
        grains: The place in `ids` of each pair's grain. They rise within a node.
        budgets: What is left of `graph.BUDGET` on the way from the core to each pair.
        levels: η, from the current level back.
    """

    def __init__(self, ids: np.ndarray, pairs: Ragged) -> None:
        """The arrays of `pairs` are the grains, the budgets, and as many levels as there are."""
        self.ids = ids
        self.replace(pairs)

    @classmethod
    def summed(cls, ids: np.ndarray, size: int, nodes: np.ndarray, *arrays: np.ndarray) -> Self:
        """From entries of a node, a grain and levels, which add up. Nothing has a budget yet."""
        grains, *levels = arrays
        keys, places = np.unique(nodes.astype(np.int64) * len(ids) + grains, return_inverse=True)
        nodes, grains = np.divmod(keys, len(ids))
        sums = (np.bincount(places, level, len(keys)).astype(float) for level in levels)
        budgets = np.zeros(len(keys), np.int16)
        counts = np.bincount(nodes, minlength=size)
        return cls(ids, Ragged.of(counts, grains.astype(np.int32), budgets, *sums))

    def replace(self, pairs: Ragged) -> None:
        self.starts, (self.grains, self.budgets, *past) = pairs
        self.levels = [*past, *(past[-1].copy() for _ in range(DEPTH - len(past)))]
        self.trial = np.empty_like(past[0])

    def pairs(self, count: int = DEPTH) -> Ragged:
        return Ragged(self.starts, (self.grains, self.budgets, *self.levels[:count]))

    def regrown(self, graph: Graph, keeps_tails: bool = False) -> Ragged:
        """The pairs of the present cores and their rings. Other tails are cut, unless kept."""
        seeds = np.empty((len(self.grains), 3), np.int32)
        own = self.starts, self.grains, self.levels[0], np.array([CUT])
        count = native.call(SOURCE, "cores", graph.nodes, *own, BUDGET, keeps_tails, seeds)
        return _moved(self.pairs(), graph.grown(seeds[:count], len(self.ids)))

    def leaders(self) -> tuple[np.ndarray, np.ndarray]:
        """At each node, Σ η² and the grain whose η is the largest."""
        nodes, eta, size = self.pairs().row_numbers(), self.levels[0], len(self.starts) - 1
        largest, owners = np.zeros((2, size))
        np.maximum.at(largest, nodes, eta)
        is_largest = eta == largest[nodes]
        owners[nodes[is_largest]] = self.grains[is_largest]
        return np.bincount(nodes, eta * eta, size).astype(float), owners

    def accept(self) -> None:
        self.levels, self.trial = [self.trial, *self.levels[:-1]], self.levels[-1]

    def packed(self, count: int, order: VertexOrder) -> dict[str, np.ndarray]:
        pairs = order.gather_rows(self.pairs(count))
        grains, budgets, *levels = pairs.arrays
        found = {"ids": self.ids, "counts": pairs.counts, "grains": grains, "budgets": budgets}
        return found | {str(age): level for age, level in enumerate(levels)}

    def unpacked(self, arrays: Mapping[str, np.ndarray], count: int, order: VertexOrder) -> Self:
        names = ["counts", "grains", "budgets", *map(str, range(min(count, DEPTH)))]
        ordered = Ragged.of(*(arrays[name] for name in names)) if arrays else None
        return type(self)(order.comm.bcast(arrays.get("ids")), order.scatter_rows(ordered))

    def carried(self, carry: Carrier, count: int) -> Self:
        found = carry.shares(Ragged(self.starts, (self.grains, *self.levels[:count])))
        grains, *levels, shares = found.arrays
        parts = (shares * level for level in levels)
        new = self.summed(self.ids, len(found.counts), found.row_numbers(), grains, *parts)
        new.levels[0].clip(max=1, out=new.levels[0])  # a mean can round past its terms
        return new

    def glimpse(self, carry: Carrier) -> Self:
        return self.carried(carry, 1)

    def fingerprint(self, numbering: Numbering) -> list[float]:
        marked = self.levels[0] * hashing.uniform(self.ids, seed=2)[self.grains]
        return moments(numbering, np.bincount(self.pairs().row_numbers(), marked, numbering.size))

    def shift_to(self, eta: np.ndarray) -> None:
        """Make these values the current level, and move the past along with it."""
        change = eta - self.levels[0]
        for level in self.levels[1:]:
            level += change
        self.levels[0][:] = eta


def _moved(old: Ragged, new: Ragged) -> Ragged:
    """The pairs of `new`, with the values that follow the grains and the budgets in `old`, or 0."""
    grains, sources = new.arrays[0], old.arrays[2:]
    targets = [np.zeros(len(grains)) for _ in sources]
    lists = len(new.starts) - 1, old.starts, old.arrays[0], new.starts, grains
    pointers = native.record(*sources), native.record(*targets)
    native.call(SOURCE, "move", *lists, len(sources), *pointers)
    return Ragged(new.starts, (*new.arrays, *targets))
