"""The product with K, whatever its diagonal is replaced by."""

import ctypes
import functools
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from ..runtime import lifetime, parallel
from ..runtime.native import address, library
from ..runtime.parallel import Comm

_LANES = 8  # as in sliced.c


@functools.cache
def _sliced() -> ctypes.CDLL:
    loaded = library(Path(__file__).with_name("sliced.c").read_text())
    count, array = ctypes.c_int64, ctypes.c_void_p
    loaded.multiply.argtypes, loaded.multiply.restype = [count, *[array] * 6], None
    loaded.fill.argtypes, loaded.fill.restype = [count, *[array] * 7], count
    return loaded


class Product:
    """The columns of this rank go through sliced.c, and those of other ranks through PETSc."""

    def __init__(self, matrix: PETSc.Mat, comm: Comm) -> None:
        with parallel.together(comm):
            self._kernel = _sliced()
        self._matrix, self.sizes, self.comm = matrix, matrix.getSizes(), comm
        self._copy: PETSc.Mat | None = None
        self.diagonal = matrix.getDiagonal().array.copy()
        # PETSc has absolute thresholds, so it gets a matrix of order one whatever the units.
        self.scale = 2.0 ** np.frexp(parallel.largest(comm, self.diagonal) or 1.0)[1]

        starts, columns, values = matrix.getValuesCSR()
        self._rows = rows = len(self.diagonal)
        local = columns - np.int64(matrix.getOwnershipRange()[0])
        remote = np.flatnonzero((local < 0) | (local >= rows))
        remote_starts = np.searchsorted(remote, starts).astype(starts.dtype)
        self._coupling = None
        if comm.size > 1:
            csr = remote_starts, columns[remote], values[remote] / self.scale
            self._coupling = PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=comm)

        lengths = np.pad(np.diff(starts - remote_starts) - 1, (0, -rows % _LANES))
        widths = lengths.reshape(-1, _LANES).max(axis=1, initial=0).astype(np.int64)
        room = _LANES * widths.sum()
        spans = np.empty((len(widths), 3), np.int64)
        sliced = np.empty(room, np.int32), np.empty(room)
        source = starts.astype(np.int64), local, values / self.scale, widths
        used = self._kernel.fill(rows, *map(address, (*source, spans, *sliced)))
        self._arrays = spans, *(array[:used].copy() for array in sliced)
        self._addresses = [address(array) for array in self._arrays]

        # The rows of K sum to zero. They go on doing so where slices share their entries.
        ones, sums = matrix.createVecs()
        ones.set(1)
        self.apply(np.zeros(rows), ones, sums)
        self.unit_diagonal = -sums.array_r

    def apply(self, diagonal: np.ndarray, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = (K / scale, with this diagonal in place of its own) x. Collective."""
        with y as result:
            vectors = address(diagonal), address(x.array_r), address(result)
            self._kernel.multiply(self._rows, *self._addresses, *vectors)
        if self._coupling is not None:
            self._coupling.multAdd(x, y, y)

    def assembled(self, diagonal: PETSc.Vec) -> PETSc.Mat:
        """The same matrix with its entries, which only preconditioners beyond Jacobi need."""
        if self._copy is None:
            self._copy = self._matrix.copy()
            self._copy.scale(1 / self.scale)
            for option in ("SYMMETRIC", "SYMMETRY_ETERNAL", "NO_OFF_PROC_ENTRIES"):
                self._copy.setOption(getattr(PETSc.Mat.Option, option), True)
        self._copy.setDiagonal(diagonal)
        return self._copy

    def stiffness(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = K x. Collective."""
        self.apply(self.unit_diagonal, x, y)
        y.scale(self.scale)


class Shell:
    """The product as a PETSc matrix, which follows the entries of a diagonal."""

    def __init__(self, product: Product, diagonal: PETSc.Vec) -> None:
        self._product, self._diagonal = product, diagonal.array
        context = lifetime.context(mult=self._multiply, multTranspose=self._multiply)
        self.matrix = PETSc.Mat().createPython(product.sizes, context, comm=product.comm).setUp()

    def _multiply(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._product.apply(self._diagonal, x, y)
