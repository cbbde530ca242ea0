"""Jacobi's preconditioner."""

import numpy as np
from petsc4py import PETSc


class Jacobi:
    """PETSc's own inverts the diagonal for every new matrix, which is a tenth of a short step."""

    def __init__(self, entries: PETSc.Vec) -> None:
        self._diagonal = entries.array

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        with correction as result:
            np.divide(residual.array_r, self._diagonal, out=result)
