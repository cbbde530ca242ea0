"""The product with K, whatever its diagonal is replaced by."""

import ctypes
import functools
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from ..runtime import parallel
from ..runtime.native import address, library
from ..runtime.parallel import Comm
from . import c_api

_LANES = 8  # as in sliced.c
# As in shells.c.
_BOUND = ["MatShellGetContext", "PCShellGetContext", "VecGetArrayRead", "VecRestoreArrayRead"]
_BOUND += ["VecGetArrayWrite", "VecRestoreArrayWrite", "MatMultAdd"]
_MULTIPLY, _MULTIPLY_TRANSPOSED = 3, 5  # of PETSc's MatOperation


@functools.cache
def _sliced() -> ctypes.CDLL:
    folder = Path(__file__).parent
    loaded = library("".join((folder / name).read_text() for name in ("sliced.c", "shells.c")))
    functions = [ctypes.cast(c_api.function(name), ctypes.c_void_p) for name in _BOUND]
    loaded.bind((ctypes.c_void_p * len(functions))(*functions))
    count, array = ctypes.c_int64, ctypes.c_void_p
    loaded.fill.argtypes, loaded.fill.restype = [count, *[array] * 7], count
    return loaded


class Product:
    """The columns of this rank go through sliced.c, and those of other ranks through PETSc.

    Attributes:
        scale: A power of two. PETSc has absolute thresholds, so it gets K over this.
    """

    def __init__(self, matrix: PETSc.Mat, scale: float, comm: Comm) -> None:
        with parallel.together(comm):
            self._kernel = _sliced()
        self._matrix, self.sizes, self.comm = matrix, matrix.getSizes(), comm
        self._copy: PETSc.Mat | None = None
        self.diagonal = matrix.getDiagonal().array.copy()
        self.scale = scale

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
        coupling = 0 if self._coupling is None else self._coupling.handle
        self._layout = rows, *map(address, self._arrays), coupling

        # The rows of K sum to zero. They go on doing so where slices share their entries.
        ones, sums = matrix.createVecs()
        ones.set(1)
        self.unit_diagonal = np.zeros(rows)
        self._unit = Shell(self, self.unit_diagonal)
        self._unit.matrix.mult(ones, sums)
        self.unit_diagonal[:] = -sums.array_r

    def vector(self, values: np.ndarray | None = None) -> PETSc.Vec:
        """One that K can multiply. It shares its memory with `values`."""
        values = np.zeros(self._rows) if values is None else values
        return PETSc.Vec().createWithArray(values, self.sizes[0], comm=self.comm)

    def context(self, diagonal: np.ndarray) -> np.ndarray:
        """The `Shell` of shells.c."""
        return np.array([*self._layout[:-1], address(diagonal), self._layout[-1]], np.uint64)

    def assembled(self, diagonal: PETSc.Vec) -> PETSc.Mat:
        """The same matrix with its entries, which only preconditioners beyond Jacobi need."""
        if self._copy is None:
            self._copy = self._matrix.copy()
            self._copy.scale(1 / self.scale)
            for option in ("SYMMETRIC", "SYMMETRY_ETERNAL", "NO_OFF_PROC_ENTRIES"):
                self._copy.setOption(getattr(PETSc.Mat.Option, option), True)
        self._copy.setDiagonal(diagonal)
        return self._copy

    def multiply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = K x / scale. Collective."""
        self._unit.matrix.mult(x, y)


class Shell:
    """K / scale as a PETSc matrix, with the entries of an array in place of its diagonal.

    PETSc is given addresses, so this object and the product have to outlive any use of it.
    """

    def __init__(self, product: Product, diagonal: np.ndarray) -> None:
        self._diagonal, self._context = diagonal, product.context(diagonal)
        self.matrix = matrix = PETSc.Mat().create(product.comm)
        matrix.setSizes(product.sizes)
        matrix.setType("shell")
        matrix.setUp()
        c_api.call("MatShellSetContext", matrix, ctypes.c_void_p(address(self._context)))
        for operation in (_MULTIPLY, _MULTIPLY_TRANSPOSED):
            c_api.call("MatShellSetOperation", matrix, operation, _sliced().shell_multiply)

    def make_jacobi(self, preconditioner: PETSc.PC) -> None:
        c_api.call("PCShellSetContext", preconditioner, ctypes.c_void_p(address(self._context)))
        for name in ("PCShellSetApply", "PCShellSetApplyTranspose"):
            c_api.call(name, preconditioner, _sliced().shell_jacobi)
