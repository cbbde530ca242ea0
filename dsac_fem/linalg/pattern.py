"""Matrices over the cells of a mesh, whose entries change at every step."""

import functools
from pathlib import Path
from typing import Protocol, Self

import numpy as np
from petsc4py import PETSc

from ..errors import RunError
from ..runtime import native, parallel
from .product import LANES, Operator, declare_symmetric, python_matrix

SOURCE = Path(__file__).with_name("sliced.c"), Path(__file__).with_name("pattern.c")


class Topology(Protocol):
    """What this needs of `mesh.cells.Cells`."""

    comm: parallel.Comm
    size: int
    vertices: np.ndarray
    numbers: np.ndarray

    def padded(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray: ...


class Pattern:
    """Where the entries of such a matrix lie. Building it is collective.

    Attributes:
        rows: The unknowns of this rank, rounded up to whole slices.
        slots: For each cell and pair of its corners, the place of their entry.
        room: The number of entries off the diagonal, which comes after them.
    """

    def __init__(self, cells: Topology) -> None:
        self.cells, size, vertices = cells, cells.size, cells.vertices
        native.load(SOURCE, cells.comm)
        self.rows = size + -size % LANES
        most = np.bincount(vertices.ravel(), minlength=size)[:size] * (vertices.shape[1] - 1)
        starts, lists = np.cumsum(most) - most, np.empty(most.sum(), np.int32)
        self._lengths = lengths = np.zeros(self.rows, np.int64)
        listed = *vertices.shape, vertices, size, starts, lists
        native.call(SOURCE, "neighbours", *listed, lengths)

        widths = LANES * lengths.reshape(-1, LANES).max(axis=1, initial=0)
        self.spans = np.column_stack([np.cumsum(widths) - widths, np.cumsum(widths), 0 * widths])
        self.room = room = int(widths.sum())
        with parallel.together(cells.comm):
            if room + size >= 2**31 - 1:
                raise RunError("the mesh is too large for one rank; use more ranks")
        self.columns = np.zeros(room, np.int32)
        native.call(SOURCE, "lay_out", size, starts, lists, lengths, self.spans, self.columns)
        self.slots = np.empty((len(vertices), vertices.shape[1] ** 2), np.int32)
        native.call(SOURCE, "find_slots", *listed, self.spans, room, room + size, self.slots)

    @functools.cached_property
    def csr(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The starts of the rows, the global columns, and the places of their entries."""
        size, lengths = self.cells.size, self._lengths[: self.cells.size]
        rows = np.arange(size).repeat(lengths)
        within = np.arange(len(rows)) - (np.cumsum(lengths) - lengths)[rows]
        places = self.spans[rows // LANES, 0] + within * LANES + rows % LANES
        columns = np.append(self.columns[places] + rows - rows % LANES, np.arange(size))
        rows, places = (
            np.append(rows, np.arange(size)),
            np.append(places, self.room + np.arange(size)),
        )
        order = np.lexsort([columns := self.cells.numbers[columns], rows])
        starts = np.append(0, np.cumsum(lengths + 1))
        return starts.astype(PETSc.IntType), columns[order].astype(PETSc.IntType), places[order]


class Varying(Operator):
    """Its owner adds up K / scale in `entries`, between `clear` and `finish`.

    Args:
        pattern: Where its entries lie.
        scale: As in `Operator`.
        is_laplacian: Whether its rows sum to zero. Products then leave its zeros out.

    Attributes:
        slices: The `Slices` of pattern.c, without the diagonal.
        radius: For a Laplacian, the largest sum of a row's sizes off the diagonal, over that.
    """

    def __init__(self, pattern: Pattern, scale: float = 1.0, is_laplacian: bool = False) -> None:
        self.pattern, size, comm = pattern, pattern.cells.size, pattern.cells.comm
        super().__init__((size, comm.allreduce(size)), scale, comm)
        self.entries = np.zeros(pattern.room + size + 1)
        self.unit_diagonal, self.diagonal = self.entries[pattern.room : -1], np.zeros(size)
        self._matrix: PETSc.Mat | None = None
        full = pattern.spans, pattern.columns, self.entries
        self._arrays = tuple(np.zeros(a.shape, a.dtype) for a in full) if is_laplacian else full
        self._full, self.slices = native.record(*full), native.record(*self._arrays)
        self._is_laplacian, self.radius = is_laplacian, 0.0

    def clear(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the slots and the entries."""
        self.entries[:] = 0
        return self.pattern.slots, self.entries

    def finish(self) -> None:
        if self._is_laplacian:
            given = len(self.diagonal), self._full, self.unit_diagonal, self.slices
            native.call(SOURCE, "thin_out", *given, radius := np.zeros(1))
            self.radius = radius[0]
        np.multiply(self.unit_diagonal, self.scale, out=self.diagonal)

    def times(self, values: np.ndarray) -> np.ndarray:
        """K values / scale. Collective."""
        self._own.apply(values, out := np.empty(len(values)))
        return out

    def multiply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._own.multiply(None, x, y)

    def shell(self, diagonal: np.ndarray) -> PETSc.Mat:
        shell = _Shell(self.pattern.cells, self._arrays, diagonal)
        matrix = python_matrix(
            self.sizes, self.comm, mult=shell.multiply, multTranspose=shell.multiply
        )
        matrix.setAttr("shell", shell)  # which keeps it alive
        return matrix

    def assembled(self, diagonal: PETSc.Vec) -> PETSc.Mat:
        starts, columns, places = self.pattern.csr
        csr = starts, columns, self.entries[places]
        if self._matrix is None:
            self._matrix = PETSc.Mat().createAIJ(self.sizes, csr=csr, comm=self.comm)
            declare_symmetric(self._matrix)
        else:
            self._matrix.setValuesCSR(*csr)
            self._matrix.assemble()
        self._matrix.setDiagonal(diagonal)
        return self._matrix

    def laplacian(self) -> Self:
        return self

    @functools.cached_property
    def _own(self) -> "_Shell":
        return _Shell(self.pattern.cells, self._arrays, self.unit_diagonal)


class _Shell:
    def __init__(
        self, cells: Topology, slices: tuple[np.ndarray, ...], diagonal: np.ndarray
    ) -> None:
        self._cells, self._matrix = cells, (cells.size, *slices, diagonal)

    def apply(self, values: np.ndarray, out: np.ndarray) -> None:
        native.call(SOURCE, "multiply", *self._matrix, self._cells.padded(values), out)

    def multiply(self, matrix: PETSc.Mat | None, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with y as out:
            self.apply(x.array_r, out)
