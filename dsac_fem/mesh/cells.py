"""The cells around this rank's unknowns, for terms that are assembled anew at every step."""

from typing import Any

import numpy as np

from ..runtime import native
from .building import cell_nodes
from .discretisation import Discretisation
from .halo import Exchange, Halo
from .ragged import Ragged
from .shapes import SOURCE


class Cells:
    """A cell between ranks is on each of them, so a rank assembles its rows by itself.

    A node is an unknown of this rank, or after those a ghost. Building it and `padded` are
    collective. A matrix is added to `entries`, by the `slots` of a `linalg.pattern.Pattern`.

    Args:
        discretisation: The mesh.
        groups: A number for each cell that this rank owns. The cells are sorted by it.

    Attributes:
        vertices: The nodes of each cell.
        numbers: The global number of each node.
        record: The `Cells` of cells.c.
    """

    def __init__(self, discretisation: Discretisation, groups: np.ndarray) -> None:
        numbering, mesh = discretisation.numbering, discretisation.domain.mesh
        self.comm, self.size, self.axes = numbering.comm, numbering.size, mesh.geometry.dim
        native.load(SOURCE, self.comm)
        corners = np.ascontiguousarray(cell_nodes(mesh), np.int32)
        slopes = np.empty((len(corners), corners.shape[1] - 1, self.axes))
        volumes = np.empty(len(corners))
        own = native.record(*corners.shape, self.axes, 0, corners, 0, 0)
        native.call(SOURCE, "measure", own, mesh.geometry.x, slopes, volumes)

        unknowns = numbering.unknowns[discretisation.space.dofmap.list[: len(corners)]]
        self._sent = self._by_rank(unknowns, numbering.first)
        self._order: Any = slice(None)
        if (groups := self.taken(groups)).any():
            self._order = np.argsort(groups, kind="stable")
        self._groups = groups[self._order]
        self._arrays = self.taken(slopes), self.taken(volumes)

        unknowns = self.taken(unknowns)
        self.vertices = (unknowns - numbering.first).astype(np.int32)
        is_ghost = (self.vertices < 0) | (self.vertices >= self.size)
        ghosts, places = np.unique(unknowns[is_ghost], return_inverse=True)
        self.vertices[is_ghost] = self.size + places
        self.numbers = np.concatenate([numbering.first + np.arange(self.size), ghosts])
        self.count = len(self.vertices)
        rows = Ragged(np.arange(self.size + 1), ())
        self._exchange = Exchange(self.comm, Halo(numbering, ghosts), rows)
        sizes = *self.vertices.shape, self.axes, len(self.numbers)
        self.record = native.record(*sizes, self.vertices, *self._arrays)
        self._shares = None
        if discretisation.is_corrected:
            self._shares = self.taken(discretisation.shapes.shares)

    def taken(self, values: np.ndarray) -> np.ndarray:
        """For these cells, from those that each rank owns. Collective."""
        if self.comm.size > 1:
            values = np.concatenate(self.comm.alltoall([values[cells] for cells in self._sent]))
        return values[self._order]

    def group(self, number: int) -> slice:
        return slice(*np.searchsorted(self._groups, [number, number + 1]).tolist())

    def padded(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Values at the unknowns, with those of the ghosts after them."""
        if self.comm.size == 1 and out is None:
            return values
        out = np.empty(len(self.numbers)) if out is None else out
        out[: self.size] = values[: self.size]
        self._exchange(values, out[self.size :])
        return out

    def gradient(self, padded: np.ndarray, out: np.ndarray) -> None:
        """In each cell, with a row for each axis."""
        self._call("gradient", padded, out)

    def divergence(self, fluxes: np.ndarray) -> np.ndarray:
        """∫ flux · ∇v"""
        self._call("divergence", fluxes, out := np.empty(len(self.numbers)))
        return out[: self.size]

    def lumped(self, values: np.ndarray) -> np.ndarray:
        """∫ value v"""
        self._call(
            "lumped",
            values,
            0 if self._shares is None else self._shares,
            out := np.empty(len(self.numbers)),
        )
        return out[: self.size]

    def lumped_gradient(self, values: np.ndarray) -> np.ndarray:
        """∫ ∇u v, with a row for each axis. Collective."""
        self.gradient(self.padded(values), slopes := np.empty((self.axes, self.count)))
        return np.array([*map(self.lumped, slopes)])

    def stiffness(self, tensors: np.ndarray, slots: np.ndarray, entries: np.ndarray) -> None:
        """∫ ∇v · tensor ∇u, with a row for each of xx, yx, yy, zx, zy and zz."""
        self._call("stiffness", tensors, slots, entries)

    def laplacian(self, factors: Any, slots: np.ndarray, entries: np.ndarray) -> None:
        """∫ factor ∇v · ∇u, with a factor for each cell, or one for all."""
        is_diagonal = np.equal(*np.tril_indices(self.axes))
        self.stiffness(np.outer(is_diagonal, np.broadcast_to(factors, self.count)), slots, entries)

    def conduction(self, factors: np.ndarray, slots: np.ndarray, entries: np.ndarray) -> None:
        """∫ factor ∇v · ∇u, with padded factors."""
        self._call("conduction", factors, slots, entries)

    def drift(
        self,
        factors: np.ndarray,
        guide: np.ndarray,
        flat: float,
        slots: np.ndarray,
        entries: np.ndarray,
    ) -> None:
        """∫ factor u n · ∇v, with n = ∇guide / √(|∇guide|² + flat²). Both arrays are padded."""
        self._call("drift", factors, guide, np.array([flat]), slots, entries)

    def _call(self, name: str, *arrays: Any) -> None:
        native.call(SOURCE, name, self.record, *arrays)

    def _by_rank(self, unknowns: np.ndarray, first: int) -> list[np.ndarray]:
        """For each rank, this one's cells that touch its unknowns."""
        if self.comm.size == 1:
            return []
        is_mine = (unknowns >= first) & (unknowns < first + self.size)
        rim = np.flatnonzero(~is_mine.all(axis=1))
        owners = np.searchsorted(self.comm.allgather(first), unknowns[rim], side="right") - 1
        found = [rim[(owners == rank).any(axis=1)] for rank in range(self.comm.size)]
        found[self.comm.rank] = np.flatnonzero(is_mine.any(axis=1))
        return found
