"""The linear solve. Between solves only the diagonal of the matrix changes."""

import numpy as np
from petsc4py import PETSc

from ..errors import RunError
from ..runtime import parallel
from ..runtime.parallel import Comm
from .jacobi import Jacobi
from .krylov import Krylov, global_options, reason_name
from .multigrid import Multigrid
from .policy import Experience, Policy
from .product import Product, Shell
from .settings import Solver

_HUGE = 2.0**54  # a diagonal beside which the rest of the row is below rounding
_NEARLY_PRESCRIBED = 1e6
_MOST_MARGIN = 100
_TOO_MANY = PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
_OWN = {"jacobi": "jacobi", "gamg": "amg"}
_NONE = np.empty(0, dtype=np.intp)


class SolveError(RunError):
    """A solve has failed, on all ranks."""


class LinearSolver:
    """Solves (weight K + diag(diagonal)) x = rhs, for a symmetric positive semi-definite K.

    Fill `weight`, `diagonal` and `rhs`, put a guess in `x`, and call `solve`.
    `condition` is an estimate of the condition number after scaling by the diagonal.
    `loose_rtol` replaces the default tolerance, but not one that the user has set.
    """

    def __init__(
        self,
        stiffness: PETSc.Mat,
        settings: Solver,
        comm: Comm,
        past: Experience,
        solves: dict[str, int],
    ) -> None:
        self.comm = comm
        self._x, self._b, self._work, self._product = (stiffness.createVecLeft() for _ in range(4))
        self.x = self._x.array
        self.weight = self.condition = 1.0
        self.diagonal, self.rhs = np.ones_like(self.x), np.zeros_like(self.x)
        self.loose_rtol: float | None = None
        self.has_negative = False  # entries in `diagonal`, so that the matrix may be indefinite
        self.iterations = 0
        self._solves = solves
        self.policy = Policy(settings.preconditioner, past)

        self.product = Product(stiffness, comm)
        self._entries = stiffness.createVecLeft()  # the diagonal of the matrix that PETSc sees
        self._shell = Shell(self.product, self._entries)
        self._matrix = self._shell.matrix

        self._options = global_options() | dict(settings.petsc)
        self._multigrid: Multigrid | None = None
        if self._options.get("pc_type") in _OWN:
            self.policy.setting = _OWN[str(self._options.pop("pc_type"))]
        self._is_custom = "pc_type" in self._options  # the user's own, rebuilt for every matrix
        if self._is_custom:
            self.policy.setting = "jacobi"
            self._load(_NONE)
            self._plain = Krylov(
                self._matrix, self.product.assembled(self._entries), "custom", self._options
            )
            self._plain.set_up()
        else:
            self._plain = Krylov(self._matrix, self._matrix, "shell", self._options)
            self._plain.precondition_with(Jacobi(self._entries))
            self._cycled = Krylov(self._matrix, self._matrix, "shell", self._options)
        self.rtol = self._plain.rtol
        self._warn_of_unused(settings)

    def check_signs(self, may_be_negative: bool, prescribed: np.ndarray) -> None:
        """To be called for each new `diagonal`. Refuses a matrix that is plainly indefinite."""
        self.has_negative = False
        if may_be_negative:
            self.diagonal[prescribed] = np.abs(self.diagonal[prescribed])
            _, (lumped, full) = parallel.reduce(
                self.comm,
                maxima=[-d.min(initial=np.inf) for d in (self.diagonal, self.full_diagonal())],
            )
            self.has_negative = not lumped < 0
            if not full < 0:
                raise SolveError("the matrix has a negative diagonal")

    def solve(self, noise: float, prescribed: np.ndarray = _NONE) -> None:
        """`prescribed` entries keep their values in `x`. Errors of size `noise` do not matter."""
        known = self.x[prescribed]
        self._load(prescribed)
        if self._is_custom:
            self.product.assembled(self._entries)
        # On long steps the residual understates the error, and later steps amplify it.
        margin = min(max(self.condition - 1, 1), _MOST_MARGIN**0.5) ** 2
        is_loose = self.loose_rtol is not None and "ksp_rtol" not in self._options
        rtol = max(self.rtol / margin, (is_loose and self.loose_rtol) or 0)
        while True:
            kind, allowance = self.policy.choose()
            krylov = self._plain if kind == "jacobi" else self._hierarchy()
            limit = min(allowance or krylov.max_iterations, krylov.max_iterations)
            atol = self._options.get("ksp_atol") or noise * np.sqrt(self._x.size) + 1e-300
            krylov.ksp.setTolerances(rtol=rtol, atol=float(atol), max_it=limit)
            # A guess that passed unimproved would feed its error to the next, which amplifies it.
            krylov.insist(is_loose)
            krylov.solve(self._b, self._x)
            reason, iterations = krylov.ksp.getConvergedReason(), krylov.ksp.getIterationNumber()
            self.iterations += iterations
            if self.has_negative and reason < 0 and reason != _TOO_MANY:
                raise SolveError("the matrix is indefinite")
            self.policy.record(kind, iterations, reason > 0)
            if reason > 0:
                break
            if allowance is None:
                raise SolveError(
                    f"the linear solve did not converge: {reason_name(reason)} after {iterations} "
                    "iterations; check the solver's options, or take shorter steps"
                )
            if reason != _TOO_MANY:
                self._x.set(0)
                self.x[prescribed] = known
        self.x[prescribed] = known
        if self._options:
            self._verify(max(rtol, self.rtol), float(atol))
        if self.has_negative:
            self._require_minimum(prescribed, noise)
        is_multigrid = kind == "amg" or krylov.ksp.getPC().getType() in ("gamg", "hypre", "ml")
        self._solves["amg" if is_multigrid else "jacobi"] += 1

    def solve_for(
        self, rhs: np.ndarray, x: np.ndarray, prescribed: np.ndarray, loose_rtol: float | None
    ) -> None:
        """Solve for another right-hand side, from the guess in x. Our own solution stays."""
        kept = self.rhs, self.loose_rtol, self.x.copy()
        self.rhs, self.loose_rtol, self.x[:] = rhs, loose_rtol, x
        try:
            self.solve(0.0, prescribed)
            x[:] = self.x
        finally:
            self.rhs, self.loose_rtol, self.x[:] = kept

    def multiply(self, values: np.ndarray) -> np.ndarray:
        """The matrix times a vector. Collective."""
        self._work.array[:] = values
        self.product.stiffness(self._work, self._product)
        return self.weight * self._product.array_r + self.diagonal * values

    def full_diagonal(self) -> np.ndarray:
        return self.weight * self.product.diagonal + self.diagonal

    def _load(self, prescribed: np.ndarray) -> None:
        unit = 1 / (self.weight * self.product.scale)
        # PETSc caches norms, and `with` tells it that the entries have changed.
        with self._entries as diagonal, self._b as b, self._x as x:
            np.multiply(self.diagonal, unit, out=diagonal)
            np.multiply(self.rhs, unit, out=b)
            diagonal += self.product.unit_diagonal
            diagonal[prescribed], b[prescribed] = _HUGE, _HUGE * x[prescribed]
            if diagonal.max(initial=0) > _NEARLY_PRESCRIBED:
                # A poor guess in such a row would swamp every inner product of CG.
                np.divide(b, diagonal, out=x, where=diagonal > _NEARLY_PRESCRIBED)
        self._matrix.stateIncrease()

    def _require_minimum(self, prescribed: np.ndarray, noise: float) -> None:
        """CG notices a change in the sign of the curvature, but not one that is always wrong."""
        free = self.x.copy()
        free[prescribed] = 0
        (curvature,), (size,) = parallel.reduce(
            self.comm, [free @ self.multiply(free)], [np.abs(free).max(initial=0)]
        )
        if curvature < 0 and size > noise:
            raise SolveError("the matrix is indefinite")

    def _verify(self, rtol: float, atol: float) -> None:
        """Users' options can pick a stopping test that rows with a huge diagonal would blind."""
        self._matrix.mult(self._x, self._work)
        self._work.aypx(-1, self._b)
        self._work.pointwiseDivide(self._work, self._entries)
        self._product.pointwiseDivide(self._b, self._entries)
        allowed = rtol * (self._x.norm() + self._product.norm()) + atol
        if not self._work.norm() <= 100 * allowed:
            raise SolveError(
                "the linear solve did not converge, though PETSc stopped: its options must keep "
                "a left preconditioner that scales by the diagonal, and the preconditioned norm"
            )

    def _hierarchy(self) -> Krylov:
        if self._multigrid is not None and not self.policy.needs_hierarchy:
            self._multigrid.update()
        else:
            if self._multigrid is not None:
                self._multigrid.release()
            self._multigrid = Multigrid(self.product, self._entries, self._options)
            self._cycled.precondition_with(self._multigrid)
        return self._cycled

    def _warn_of_unused(self, settings: Solver) -> None:
        for_multigrid = ("pc_gamg_", "pc_mg_", "mg_")
        for name in settings.petsc:
            if name in self._plain.unused and not name.startswith(for_multigrid):
                parallel.warn(self.comm, f"PETSc does not use the option '{name}'; is it misspelt?")
