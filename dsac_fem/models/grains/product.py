"""K on the supports, with the coupling of the grains at each node, for the linear solver."""

import functools

import numpy as np
from petsc4py import PETSc

from ...linalg.product import Operator, Product, python_matrix
from ...mesh.ragged import Ragged
from .layout import Layout


class PairProduct(Operator):
    """K + m H / D, where H is the Hessian of the energy density at `hat`, less its diagonal.

    Attributes:
        hat: The predictor, which a step fills in.
    """

    def __init__(self, layout: Layout, scale: float, diffusion: float) -> None:
        self._layout, comm = layout, layout.graph.comm
        super().__init__((layout.size, comm.allreduce(layout.size)), scale, comm)
        self.diagonal = layout.graph.diagonal.repeat(layout.pairs.counts)
        self.unit_diagonal, self.hat = self.diagonal / scale, np.zeros(layout.size)
        self._numbers = np.array([1 / scale, 1 / diffusion / scale])
        self._shells: list[_Shell] = []
        self._coupled: np.ndarray | None = None
        self._matrix: PETSc.Mat | None = None

    def couple(self, is_coupled: bool) -> None:
        """With a global stabiliser there is no H."""
        self._coupled, self.is_semi_definite = self.hat if is_coupled else None, not is_coupled
        for shell in self._shells:
            shell.coupled = self._coupled

    def multiply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._shell(self.unit_diagonal).multiply(None, x, y)

    def shell(self, diagonal: np.ndarray) -> PETSc.Mat:
        self._shells.append(shell := self._shell(diagonal))
        return python_matrix(
            self.sizes, self.comm, mult=shell.multiply, multTranspose=shell.multiply
        )

    def assembled(self, diagonal: PETSc.Vec) -> PETSc.Mat:
        pairs, edges = self._layout.pairs, self._edges
        places = np.arange(self._layout.size)
        blocks = Ragged(pairs.starts, (places,)).taken(pairs.row_numbers())
        rows, (columns,) = blocks.row_numbers(), blocks.arrays
        # Each product gives one column of every node's block.
        within, values = places - pairs.starts[pairs.row_numbers()], np.zeros(len(rows))
        for column in range(int(pairs.counts.max(initial=0)) * (self._coupled is not None)):
            found = np.empty(len(places))
            self._layout.sweep("couple", self.hat, 1.0 * (within == column), found)
            values[within[columns] == column] = found[rows[within[columns] == column]]
        values = np.where(rows == columns, diagonal.array_r[rows], values * self._numbers[1])
        entries = rows, columns + diagonal.getOwnershipRange()[0], values
        self._matrix = self._filled(self._matrix, entries, (*edges[:2], edges[2] / self.scale))
        return self._matrix

    def laplacian(self) -> Product:
        return self._laplacian

    @functools.cached_property
    def _laplacian(self) -> Product:
        places = np.arange(self._layout.size)
        own = places, places + (self.comm.exscan(len(places)) or 0), self.diagonal
        return Product(self._filled(None, own, self._edges), self.scale, self.comm)

    @functools.cached_property
    def _edges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The local row, the global column and the value of K's entries off the diagonal."""
        layout, graph = self._layout, self._layout.graph
        edges = Ragged(graph.starts, (-graph.weights,)).taken(layout.pairs.row_numbers())
        numbers = np.arange(layout.size, dtype=float) + (self.comm.exscan(layout.size) or 0)
        columns = layout.padded(numbers, missing=-1)[layout.links].astype(np.int64)
        exists = columns >= 0
        return edges.row_numbers()[exists], columns[exists], edges.arrays[0][exists]

    def _shell(self, diagonal: np.ndarray) -> "_Shell":
        return _Shell(self._layout, self._numbers, diagonal, self._coupled)

    def _filled(self, matrix: PETSc.Mat | None, *parts: tuple[np.ndarray, ...]) -> PETSc.Mat:
        """With these rows, columns and values."""
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort([columns, rows])
        starts = Ragged.of(np.bincount(rows, minlength=self._layout.size)).starts
        csr = starts.astype(PETSc.IntType), columns[order].astype(PETSc.IntType), values[order]
        if matrix is None:
            return PETSc.Mat().createAIJ(self.sizes, csr=csr, comm=self.comm)
        matrix.setValuesCSR(*csr)
        matrix.assemble()
        return matrix


class _Shell:
    def __init__(
        self, layout: Layout, numbers: np.ndarray, diagonal: np.ndarray, coupled: np.ndarray | None
    ) -> None:
        self._layout, self._numbers, self._diagonal = layout, numbers, diagonal
        self.coupled = coupled

    def multiply(self, matrix: PETSc.Mat | None, x: PETSc.Vec, y: PETSc.Vec) -> None:
        padded, hat = self._layout.padded(x.array_r), 0 if self.coupled is None else self.coupled
        with y as out:
            self._layout.sweep("multiply", self._numbers, hat, self._diagonal, padded, out)
