"""A multigrid preconditioner that stays sound while the diagonal changes under it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from .krylov import Krylov
from .product import Operator

HUGE = 2.0**54  # a diagonal beside which the rest of the row is below rounding
_GROWTH = 4.0  # of a diagonal entry since the hierarchy was built
_DOMINANCE = 1e4  # of a diagonal entry over K's own
_MIRROR = 0.1  # what is added to K's diagonal counts this much, if it is negative


class Multigrid:
    """GAMG's hierarchy is built once; later only its finest level follows the diagonal.

    A row whose diagonal has become huge (a node that is held, or whose mobility vanishes) would
    get a wild correction from the old coarse levels. Such rows are all but uncoupled, so they
    bypass the cycle and are divided by their diagonal instead.
    """

    def __init__(self, product: Operator, entries: PETSc.Vec, options: Mapping[str, Any]) -> None:
        self._product, self._entries = product, entries
        self._capped, self._residual = entries.duplicate(), entries.duplicate()
        self._cap = _DOMINANCE * product.unit_diagonal.clip(np.finfo(float).eps)
        assembled = self.update()
        self._cap = np.minimum(self._cap, _GROWTH * self._capped.array_r)

        of_cycle = {name: value for name, value in options.items() if not name.startswith("ksp_")}
        self._inner = Krylov(assembled, assembled, "amg", of_cycle)
        self._inner.set_up()
        self._cycle = self._inner.ksp.getPC()
        self._cycle.setReusePreconditioner(True)
        self._matrix = product.shell(self._capped.array)
        if (levels := self._cycle.getMGLevels()) > 1:
            self._cycle.getMGSmoother(levels - 1).setOperators(self._matrix, assembled)

    def update(self) -> PETSc.Mat:
        diagonal = self._entries.array_r
        self._bypass = np.flatnonzero(diagonal > self._cap)
        self._inverse = 1 / diagonal[self._bypass]
        with self._capped as capped:
            # The cycle has to be positive definite, even where the matrix only just is.
            own = self._product.unit_diagonal
            np.minimum(
                np.maximum(diagonal, own + _MIRROR * (own - diagonal)), self._cap, out=capped
            )
        return self._product.assembled(self._capped)

    def apply(self, pc: PETSc.PC | None, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        residual.copy(self._residual)
        with self._residual as coupled:
            coupled[self._bypass] = 0
        self._cycle.apply(self._residual, correction)
        with correction as result:
            result[self._bypass] = self._inverse * residual.array_r[self._bypass]

    def release(self) -> None:
        """Free the hierarchy now. Under MPI, PETSc would put that off."""
        for item in (self._cycle, self._inner.ksp, self._matrix, self._capped, self._residual):
            item.destroy()
