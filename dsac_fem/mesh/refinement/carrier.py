"""From the unknowns of one refined mesh to those of another."""

import functools
from typing import Any

import numpy as np

from ...runtime import parallel
from ..halo import Halo, collected
from ..ragged import Ragged
from .discretisation import RefinedDiscretisation
from .interpolation import Interpolation


class Carrier:
    """Each new value is an old one or a mean of them. All is collective.

    Attributes:
        is_new: For each vertex of the new trees, whether the old ones lack it.
        vertices: That of each new unknown.
    """

    def __init__(self, old: RefinedDiscretisation, new: RefinedDiscretisation) -> None:
        self._interpolation = Interpolation(old.trees, new.trees)
        self.is_new, self.vertices = self._interpolation.is_new, new.tree_vertices
        self._old, self._meshes = old.numbering, (old, new)
        vertices, nodes = old.domain.vertices, self._old.nodes
        dofs = np.flatnonzero(nodes < len(vertices))
        self._dofs = np.empty_like(dofs)  # of each old vertex
        self._dofs[vertices[nodes[dofs]]] = dofs

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self._interpolation(self._old.on_dofs(values)[self._dofs])[self.vertices]

    def keeping_integral(self, values: np.ndarray) -> np.ndarray:
        """What a vertex that is dropped had beyond the mean of those that stay goes to them."""
        (old, new), found, back = self._meshes, self(values), self._back
        lost = old.mass * (values - back(found))
        dropped = np.flatnonzero(back.is_new[back.vertices])
        weights = back.weights[dropped]
        amounts = weights.data * lost[dropped].repeat(np.diff(weights.indptr))
        unknowns, amounts = collected(new.numbering, weights.indices, amounts)
        found += np.bincount(unknowns, amounts, len(found)) / new.mass
        # The finest cells may have their diagonals turned, so the two meshes are not quite nested.
        has_changed = self.is_new[self.vertices]
        has_changed[unknowns] = True
        mine = old.mass @ values, new.mass @ found, new.mass @ has_changed
        before, after, room = parallel.reduce(new.comm, mine)[0]
        return found + (before - after) * (has_changed / room if room else 1 / new.measure)

    @functools.cached_property
    def weights(self) -> Any:
        """As a sparse matrix, with a column for the old unknowns of all ranks."""
        old = self._old
        return self._interpolation.weights(old.unknowns[self._dofs], old.total)[self.vertices]

    @functools.cached_property
    def _back(self) -> "Carrier":
        return Carrier(*self._meshes[::-1])

    def shares(self, rows: Ragged) -> Ragged:
        """For rows at the old unknowns: at each new one, the entries of all that it is a mean of.

        An array with the share of each entry is added after the others.
        """
        old, weights = self._old, self.weights
        wanted, columns = np.unique(weights.indices, return_inverse=True)
        found = Halo(old, wanted).fetch(rows).taken(columns)
        return Ragged(
            found.starts[weights.indptr], (*found.arrays, weights.data.repeat(found.counts))
        )
