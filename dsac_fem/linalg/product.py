"""The product with K, whatever its diagonal is replaced by."""

import ctypes
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ..runtime import lifetime, parallel
from ..runtime.native import address, library_of, record
from ..runtime.parallel import Comm
from . import c_api

SOURCE = Path(__file__).with_name("sliced.c")
LANES = 8  # as in sliced.c
# As in shells.c.
_BOUND = ["MatShellGetContext", "PCShellGetContext", "VecGetArrayRead", "VecRestoreArrayRead"]
_BOUND += ["VecGetArrayWrite", "VecRestoreArrayWrite", "MatMultAdd"]
_MULTIPLY, _MULTIPLY_TRANSPOSED = 3, 5  # of PETSc's MatOperation


@functools.cache
def _sliced() -> ctypes.CDLL:
    loaded = library_of((SOURCE, SOURCE.with_name("shells.c")))
    functions = [ctypes.cast(c_api.function(name), ctypes.c_void_p) for name in _BOUND]
    loaded.bind((ctypes.c_void_p * len(functions))(*functions))
    count, array = ctypes.c_int64, ctypes.c_void_p
    loaded.fill.argtypes, loaded.fill.restype = [count, count, *[array] * 7], count
    return loaded


class Operator(ABC):
    """A symmetric matrix K, whose diagonal a linear solver replaces.

    Attributes:
        scale: A power of two. PETSc has absolute thresholds, so it gets K over this.
        unit_diagonal: That of K / scale.
        is_semi_definite: Whether K is known to be.
    """

    diagonal: np.ndarray
    unit_diagonal: np.ndarray
    is_semi_definite = True

    def __init__(self, sizes: tuple[int, int], scale: float, comm: Comm) -> None:
        self.sizes, self.scale, self.comm = (sizes, sizes), scale, comm

    @abstractmethod
    def multiply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = K x / scale. Collective."""

    @abstractmethod
    def shell(self, diagonal: np.ndarray) -> PETSc.Mat:
        """K / scale with the entries of an array as its diagonal. Both must outlive its use."""

    @abstractmethod
    def assembled(self, diagonal: PETSc.Vec) -> PETSc.Mat:
        """The same matrix with its entries, which only preconditioners beyond Jacobi need."""

    @abstractmethod
    def laplacian(self) -> "Operator":
        """The part of K that multigrid is built on."""

    def vector(self, values: np.ndarray | None = None) -> PETSc.Vec:
        """One that K can multiply. It shares its memory with `values`."""
        values = np.zeros(self.sizes[0][0]) if values is None else values
        return PETSc.Vec().createWithArray(values, self.sizes[0], comm=self.comm)


class Sliced(NamedTuple):
    arrays: tuple[np.ndarray, ...]  # the spans, the columns and the values of sliced.c
    remote: tuple[np.ndarray, ...]  # the entries in other ranks' columns, as CSR


def slices_of(matrix: PETSc.Mat, scale: float, may_share: bool) -> Sliced:
    """The entries off the diagonal, over `scale`."""
    starts, columns, values = matrix.getValuesCSR()
    rows = len(starts) - 1
    local = columns - np.int64(matrix.getOwnershipRange()[0])
    remote = np.flatnonzero((local < 0) | (local >= rows))
    remote_starts = np.searchsorted(remote, starts).astype(starts.dtype)
    lengths = np.pad(np.diff(starts - remote_starts) - 1, (0, -rows % LANES))
    widths = lengths.reshape(-1, LANES).max(axis=1, initial=0).astype(np.int64)
    room = LANES * widths.sum()
    spans = np.empty((len(widths), 3), np.int64)
    sliced = np.empty(room, np.int32), np.empty(room)
    source = starts.astype(np.int64), local, values / scale, widths
    used = _sliced().fill(rows, may_share, *map(address, (*source, spans, *sliced)))
    return Sliced(
        (spans, *(array[:used].copy() for array in sliced)),
        (remote_starts, columns[remote], values[remote] / scale),
    )


class Product(Operator):
    """The columns of this rank go through sliced.c, and those of other ranks through PETSc."""

    def __init__(self, matrix: PETSc.Mat, scale: float, comm: Comm, may_share: bool = True) -> None:
        with parallel.together(comm):
            _sliced()
        super().__init__(matrix.getSizes()[0], scale, comm)
        self._matrix, rows = matrix, self.sizes[0][0]
        self._copy: PETSc.Mat | None = None
        self._arrays, self._remote = slices_of(matrix, scale, may_share)
        self._coupling = None
        if comm.size > 1:
            self._coupling = PETSc.Mat().createAIJ(matrix.getSizes(), csr=self._remote, comm=comm)
        self._layout: tuple[Any, ...] = rows, *self._arrays, 0

        # The rows of K sum to zero. They go on doing so where slices share their entries.
        ones, sums = matrix.createVecs()
        ones.set(1)
        self.unit_diagonal = np.zeros(rows)
        self._unit = self.shell(self.unit_diagonal)
        self._unit.mult(ones, sums)
        self.unit_diagonal[:] = -sums.array_r

    @functools.cached_property
    def diagonal(self) -> np.ndarray:  # type: ignore[override]
        return self._matrix.getDiagonal().array.copy()

    def shell(self, diagonal: np.ndarray) -> PETSc.Mat:
        matrix = PETSc.Mat().create(self.comm)
        matrix.setSizes(self.sizes)
        matrix.setType("shell")
        matrix.setUp()
        coupling = 0 if self._coupling is None else self._coupling.handle
        _give(matrix, "MatShellSetContext", *self._layout, diagonal, coupling)
        for operation in (_MULTIPLY, _MULTIPLY_TRANSPOSED):
            c_api.call("MatShellSetOperation", matrix, operation, _sliced().shell_multiply)
        return matrix

    def laplacian(self) -> "Product":
        return self

    def assembled(self, diagonal: PETSc.Vec) -> PETSc.Mat:
        if self._copy is None:
            self._copy = self._matrix.copy()
            self._copy.scale(1 / self.scale)
            declare_symmetric(self._copy)
        self._copy.setDiagonal(diagonal)
        return self._copy

    def multiply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._unit.mult(x, y)


def python_matrix(sizes: Any, comm: Comm, **methods: Callable[..., None]) -> PETSc.Mat:
    """One whose operations are these methods, which it does not keep alive."""
    matrix = PETSc.Mat().createPython(sizes, lifetime.context(**methods), comm)
    matrix.setUp()
    return matrix


def declare_symmetric(matrix: PETSc.Mat) -> None:
    for option in ("SYMMETRIC", "SYMMETRY_ETERNAL", "NO_OFF_PROC_ENTRIES"):
        matrix.setOption(getattr(PETSc.Mat.Option, option), True)


def make_jacobi(preconditioner: PETSc.PC, diagonal: np.ndarray) -> None:
    """Have a shell preconditioner divide by this array, whatever it holds at the time."""
    _give(preconditioner, "PCShellSetContext", len(diagonal), 0, 0, 0, 0, diagonal, 0)
    for name in ("PCShellSetApply", "PCShellSetApplyTranspose"):
        c_api.call(name, preconditioner, _sliced().shell_jacobi)


def _give(item: PETSc.Object, setter: str, *fields: Any) -> None:
    """The `Shell` of shells.c. PETSc gets its address, so the item keeps it alive."""
    context = record(*fields)
    item.setAttr("context", (context, fields))
    c_api.call(setter, item, ctypes.c_void_p(address(context)))
