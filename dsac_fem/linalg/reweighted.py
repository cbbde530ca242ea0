"""The product with a matrix that has the pattern of K, and entries that change at every step."""

import functools

import numpy as np
from petsc4py import PETSc

from ..runtime.parallel import Comm
from .product import LANES, Product, Sliced, declare_symmetric, slices_of


class Reweighted(Product):
    """Its owner fills `values`, `rim_values` and `unit_diagonal`, and then calls `finish`.

    Args:
        matrix: K.
        other: A second matrix to lay out in the same way, or K itself.
        scale: As in `Operator`.
        comm: The ranks.

    Attributes:
        slices: The spans and columns of sliced.c, and the entries of both matrices over `scale`.
        values: The entries of the product. Each slice has its own, after those of the one before.
        rim: For the entries in other ranks' columns: their rows, their places among `ghosts`, and
            those of both matrices.
        ghosts: The numbers of those columns.
    """

    def __init__(self, matrix: PETSc.Mat, other: PETSc.Mat, scale: float, comm: Comm) -> None:
        if not (is_one := other is matrix):
            both = matrix.copy()
            both.axpy(1.0, other, PETSc.Mat.Structure.DIFFERENT)
            matrix, other = (_with_pattern(own, both) for own in (matrix, other))
        super().__init__(matrix, scale, comm, may_share=is_one)
        second = Sliced(self._arrays, self._remote) if is_one else slices_of(other, scale, False)
        spans, self.slices = self._arrays[0], (*self._arrays, second.arrays[2])
        self.values = np.zeros((spans[:, 1] - spans[:, 0]).sum())
        starts, far, entries = self._remote
        self.ghosts, places = np.unique(far, return_inverse=True)
        rows = np.arange(len(starts) - 1).repeat(np.diff(starts))
        self.rim, self.rim_values = (rows, places, entries, second.remote[2]), entries.copy()
        self._layout = *self._layout[:3], self.values, 1
        self._unit = self.shell(self.unit_diagonal)
        if self._coupling is not None:
            self._coupling.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    @property
    def diagonal(self) -> np.ndarray:  # type: ignore[override]
        return self.scale * self.unit_diagonal

    def laplacian(self) -> Product:
        """K itself, which is semi-definite whatever the weights are."""
        return Product(self._matrix, self.scale, self.comm)

    def finish(self) -> None:
        """Collective."""
        if self._coupling is not None:
            self._coupling.setValuesCSR(*self._remote[:2], self.rim_values)
            self._coupling.assemble()

    def assembled(self, diagonal: PETSc.Vec) -> PETSc.Mat:
        if self._copy is None:
            self._copy = self._matrix.copy()
            declare_symmetric(self._copy)
        starts, columns, places = self._csr
        entries = np.concatenate([self.values, self.rim_values, [1.0]])[places]
        self._copy.setValuesCSR(starts, columns, entries)
        self._copy.assemble()
        self._copy.setDiagonal(diagonal)
        return self._copy

    @functools.cached_property
    def _csr(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """K's pattern, and where each entry lies in `values` and then `rim_values`."""
        starts, columns, _ = self._matrix.getValuesCSR()
        rows, spans = np.arange(len(starts) - 1).repeat(np.diff(starts)), self._arrays[0]
        local = columns - self._matrix.getOwnershipRange()[0]
        is_remote = (local < 0) | (local >= len(starts) - 1)
        is_sliced = ~is_remote & (local != rows)
        before = np.cumsum(is_sliced) - is_sliced
        firsts = np.cumsum(np.append(0, spans[:, 1] - spans[:, 0]))
        places = firsts[rows // LANES] + LANES * (before - before[starts[rows]]) + rows % LANES
        places[~is_sliced] = -1
        places[is_remote] = len(self.values) + np.arange(len(self.rim_values))
        return starts, columns, places


def _with_pattern(matrix: PETSc.Mat, wider: PETSc.Mat) -> PETSc.Mat:
    found = wider.duplicate()
    found.axpy(1.0, matrix, PETSc.Mat.Structure.SUBSET)
    return found
