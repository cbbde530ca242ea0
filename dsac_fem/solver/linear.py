"""The linear solve. Between solves only the diagonal of the matrix changes."""

import numpy as np
from petsc4py import PETSc

from .. import parallel
from ..errors import RunError
from ..parallel import Comm
from .krylov import Krylov, global_options, reason_name
from .policy import Policy
from .settings import Solver

_HOLD = 2.0**54  # a diagonal beside which the rest of the row is below rounding
_NEARLY_HELD = 1e6
NONE_HELD = np.empty(0, dtype=np.intp)


class LinearSolver:
    """Solves (weight K + diag(diagonal)) x = rhs, for a symmetric positive semi-definite K.

    Fill `weight`, `diagonal` and `rhs`, put a guess in `x`, and call `solve`.
    """

    def __init__(self, stiffness: PETSc.Mat, settings: Solver, comm: Comm) -> None:
        self.comm = comm
        self._x, self._b, self._work, self._product = (stiffness.createVecLeft() for _ in range(4))
        self.x = self._x.array
        self.weight = 1.0
        self.diagonal, self.rhs = np.ones_like(self.x), np.zeros_like(self.x)
        self.iterations = 0
        self.solves = {"amg": 0, "jacobi": 0}
        self.policy = Policy(settings.preconditioner)

        self._stiffness = stiffness
        self._stiffness_diagonal = stiffness.getDiagonal().array.copy()
        # PETSc has absolute thresholds, so it gets a matrix of order one whatever the units.
        self._scale = parallel.largest(comm, self._stiffness_diagonal) or 1.0
        self._matrix = stiffness.copy()
        self._matrix.scale(1 / self._scale)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        self._unit_diagonal = self._stiffness_diagonal / self._scale

        self._options = global_options() | dict(settings.petsc)
        self._plain = Krylov(self._matrix, "jacobi", self._options)
        self._multigrid: Krylov | None = None
        self.rtol: float = self._plain.rtol
        if "pc_type" in self._options:  # the user's own preconditioner, rebuilt for every matrix
            self.policy.setting = "jacobi"
            self._load(NONE_HELD)
            self._plain.set_up()
        self._warn_of_unused(settings)

    def solve(self, noise: float, held: np.ndarray = NONE_HELD) -> None:
        """`held` entries keep their values in `x`. Errors of size `noise` do not matter."""
        known = self.x[held]
        self._load(held)
        while True:
            kind, allowance = self.policy.choose()
            krylov = self._plain if kind == "jacobi" else self._hierarchy()
            limit = min(allowance or krylov.max_iterations, krylov.max_iterations)
            atol = self._options.get("ksp_atol") or noise * np.sqrt(self._x.size) + 1e-300
            krylov.ksp.setTolerances(atol=float(atol), max_it=limit)
            krylov.ksp.solve(self._b, self._x)
            reason, iterations = krylov.ksp.getConvergedReason(), krylov.ksp.getIterationNumber()
            self.iterations += iterations
            self.policy.record(kind, iterations, reason > 0)
            if reason > 0:
                break
            if allowance is None:
                raise RunError(
                    f"the linear solve did not converge: {reason_name(reason)} after {iterations} "
                    "iterations; check the solver's options, or take shorter steps"
                )
            if reason != PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
                self._x.set(0)
                self.x[held] = known
        self.x[held] = known
        is_multigrid = krylov.ksp.getPC().getType() in ("gamg", "hypre", "ml")
        self.solves["amg" if is_multigrid else "jacobi"] += 1

    def multiply(self, values: np.ndarray) -> np.ndarray:
        """The matrix times a vector. Collective."""
        self._work.array[:] = values
        self._stiffness.mult(self._work, self._product)
        return self.weight * self._product.array_r + self.diagonal * values

    def full_diagonal(self) -> np.ndarray:
        return self.weight * self._stiffness_diagonal + self.diagonal

    def _load(self, held: np.ndarray) -> None:
        unit = 1 / (self.weight * self._scale)
        # PETSc caches norms, and `with` tells it that the entries have changed.
        with self._work as diagonal, self._b as b, self._x as x:
            np.multiply(self.diagonal, unit, out=diagonal)
            np.multiply(self.rhs, unit, out=b)
            diagonal += self._unit_diagonal
            diagonal[held], b[held] = _HOLD, _HOLD * x[held]
            if diagonal.max(initial=0) > _NEARLY_HELD:
                # A poor guess in such a row would swamp every inner product of CG.
                np.divide(b, diagonal, out=x, where=diagonal > _NEARLY_HELD)
        self._matrix.setDiagonal(self._work)

    def _hierarchy(self) -> Krylov:
        if self._multigrid is None or self.policy.needs_hierarchy:
            if self._multigrid is not None:
                self._multigrid.ksp.destroy()
            self._multigrid = Krylov(self._matrix, "amg", self._options)
            self._multigrid.set_up()
            self._multigrid.ksp.getPC().setReusePreconditioner(True)
        return self._multigrid

    def _warn_of_unused(self, settings: Solver) -> None:
        for_multigrid = ("pc_gamg_", "pc_mg_", "mg_")
        for name in settings.petsc:
            if name in self._plain.unused and not name.startswith(for_multigrid):
                parallel.warn(self.comm, f"PETSc does not use the option '{name}'; is it misspelt?")
