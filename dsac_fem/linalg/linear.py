"""The linear solve. Between solves only the diagonal of the matrix changes."""

import functools
import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..errors import RunError
from ..formula.graph import apply, variable
from ..formula.kernel import Outputs, kernel_for
from ..runtime import parallel
from ..runtime.parallel import Comm
from .krylov import Krylov, global_options, reason_name
from .multigrid import Multigrid
from .policy import Experience, Policy
from .product import Product, Shell
from .settings import Solver

_HUGE = 2.0**54  # a diagonal beside which the rest of the row is below rounding
_NEARLY_PRESCRIBED = 1e6
_MOST_MARGIN = 100
_MOST_SADDLE_ITERATIONS = 5000
_LOOSEST = 3e-3  # relative tolerance
_TOO_MANY = PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
_OWN = {"jacobi": "jacobi", "gamg": "amg"}
_NONE = np.empty(0, dtype=np.intp)


class SolveError(RunError):
    """A solve has failed, on all ranks."""


class _Loaded(NamedTuple):
    norm: float  # of the right-hand side over the diagonal
    guess: float  # the largest entry of x
    least_lumped: float
    least: float  # of the whole diagonal, as PETSc sees it
    greatest: float


@functools.cache
def _loading() -> Outputs:
    """The system as PETSc gets it, with a matrix of order one."""
    lumped, rhs, own, unit, x = map(variable, ("lumped", "rhs", "own", "unit", "x"))
    entries, b = lumped * unit + own, rhs * unit
    scaled = b / entries
    # A poor guess in a row with a huge diagonal would swamp every inner product of CG.
    guess = apply("where", entries > _NEARLY_PRESCRIBED, scaled, x)
    return Outputs(
        {"entries": entries, "b": b, "x": guess},
        {"squares": scaled * scaled},
        {"guess": abs(guess), "-lumped": -lumped, "-least": -entries, "greatest": entries},
    )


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
        self.x, self._root_of_size = self._x.array, math.sqrt(self._x.size)
        self.weight = self.condition = 1.0
        self.diagonal, self.rhs = np.ones_like(self.x), np.zeros_like(self.x)
        self.loose_rtol: float | None = None
        self.has_negative = False  # entries in `diagonal`, so that the matrix may be indefinite
        self.takes_saddles = False  # as a constraint may remove the direction in which it is
        self.iterations = 0
        self._solves = solves
        self.policy = Policy(settings.preconditioner, past)

        self.product = Product(stiffness, comm)
        self._entries = stiffness.createVecLeft()  # the diagonal of the matrix that PETSc sees
        self._arrays = {"entries": self._entries.array, "b": self._b.array, "x": self.x}
        self._shell = Shell(self.product, self._entries.array)
        self._matrix = self._shell.matrix

        self._options = global_options() | dict(settings.petsc)
        self._indefinite: Krylov | None = None
        self._multigrid: Multigrid | None = None
        if self._options.get("pc_type") in _OWN:
            self.policy.setting = _OWN[str(self._options.pop("pc_type"))]
        # With no options of the user's, the pass that loads the system also gives the norm that
        # the tolerance is relative to, which PETSc would spend three more passes on.
        self._is_quick = not self._options
        quick = {"ksp_converged_use_initial_residual_norm": True} if self._is_quick else {}
        self._loading = parallel.FirstTogether(comm, kernel_for(_loading(), len(self.x)))
        self._is_custom = "pc_type" in self._options  # the user's own, rebuilt for every matrix
        if self._is_custom:
            self.policy.setting = "jacobi"
            self._load(_NONE)
            self._plain = Krylov(
                self._matrix, self.product.assembled(self._entries), "custom", self._options
            )
            self._plain.set_up()
        else:
            self._plain = Krylov(self._matrix, self._matrix, "jacobi", self._options | quick)
            self._shell.make_jacobi(self._plain.ksp.getPC())
            self._cycled = Krylov(self._matrix, self._matrix, "cycled", self._options)
        self.rtol = self._plain.rtol
        self._warn_of_unused(settings)

    def solve(
        self,
        noise: float,
        prescribed: np.ndarray = _NONE,
        slack: float | None = None,
        caution: float = 1.0,
    ) -> None:
        """`prescribed` entries keep their values in `x`. Errors of size `noise` do not matter.

        `slack` is an error that may be left in x. It sets `loose_rtol`, from the size of the guess.
        `caution` divides that.
        """
        known = self.x[prescribed]
        loaded = self._load(prescribed)
        if slack is not None:
            size = loaded.guess
            self.loose_rtol = min(slack / size, _LOOSEST) / caution if size else self.rtol
        self.has_negative = not loaded.least_lumped > 0
        if not loaded.least > 0:
            raise SolveError("the matrix has a negative diagonal")
        if self._is_custom:
            self.product.assembled(self._entries)
        # On long steps the residual understates the error, and later steps amplify it.
        margin = min(max(self.condition - 1, 1), _MOST_MARGIN**0.5) ** 2
        is_loose = self.loose_rtol is not None and "ksp_rtol" not in self._options
        rtol = max(self.rtol / margin, (is_loose and self.loose_rtol) or 0)
        atol = float(self._options.get("ksp_atol") or noise * self._root_of_size + 1e-300)
        guess = self.x.copy() if self.takes_saddles and self.has_negative else self.x
        while True:
            kind, allowance = self.policy.choose()
            krylov = self._plain if kind == "jacobi" else self._hierarchy()
            # A guess that passed unimproved would feed its error to the next, which amplifies it.
            krylov.insist(is_loose)
            limit = min(allowance or krylov.max_iterations, krylov.max_iterations)
            if kind == "jacobi" and self._is_quick:
                self._aim(max(rtol * loaded.norm, atol), loaded, limit)
            else:
                krylov.ksp.setTolerances(rtol=rtol, atol=atol, max_it=limit)
            krylov.solve(self._b, self._x)
            reason, iterations = krylov.ksp.getConvergedReason(), krylov.ksp.getIterationNumber()
            self.iterations += iterations
            if self.has_negative and reason < 0 and reason != _TOO_MANY:
                if not (self.takes_saddles and self._is_quick):
                    raise SolveError("the matrix is indefinite")
                self.x[:] = guess
                self._find_saddle(max(rtol * loaded.norm, atol) * math.sqrt(loaded.least))
                break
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
            self._verify(max(rtol, self.rtol), atol)
        if self.has_negative and not self.takes_saddles:
            self._require_minimum(prescribed, noise)
        is_multigrid = kind == "amg" or (
            self._is_custom and krylov.ksp.getPC().getType() in ("gamg", "hypre", "ml")
        )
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
        self.product.multiply(self._work, self._product)
        return self.weight * self.product.scale * self._product.array_r + self.diagonal * values

    def full_diagonal(self) -> np.ndarray:
        return self.weight * self.product.diagonal + self.diagonal

    def _load(self, prescribed: np.ndarray) -> _Loaded:
        unit = 1 / (self.weight * self.product.scale)
        kept = self.diagonal[prescribed], self.rhs[prescribed]
        self.diagonal[prescribed] = _HUGE / unit
        self.rhs[prescribed] = _HUGE / unit * self.x[prescribed]
        values = {"lumped": self.diagonal, "rhs": self.rhs, "own": self.product.unit_diagonal}
        found = self._loading(values | self._arrays | {"unit": unit})
        self.diagonal[prescribed], self.rhs[prescribed] = kept
        for item in (self._matrix, self._entries, self._b, self._x):
            item.stateIncrease()  # PETSc caches norms
        (squares,), (guess, lumped, least, greatest) = parallel.reduce(
            self.comm,
            [found["squares"]],
            [found[k] for k in ("guess", "-lumped", "-least", "greatest")],
        )
        return _Loaded(math.sqrt(squares), guess, -lumped, -least, greatest)

    def _aim(self, error: float, loaded: _Loaded, limit: int) -> None:
        """Have Jacobi's KSP stop once the preconditioned residual is this small.

        Where the diagonal is nearly even, the natural norm bounds that one closely, and it saves a
        pass and a reduction in every iteration.
        """
        is_even, norms = loaded.greatest < 2 * loaded.least, PETSc.KSP.NormType
        self._plain.ksp.setNormType(norms.NATURAL if is_even else norms.PRECONDITIONED)
        error *= math.sqrt(loaded.least) if is_even else 1
        self._plain.ksp.setTolerances(rtol=0, atol=error, max_it=limit)

    def _find_saddle(self, error: float) -> None:
        """MINRES, which stops on the natural norm."""
        if self._indefinite is None:
            options = {"ksp_type": "minres", "ksp_converged_use_initial_residual_norm": True}
            self._indefinite = Krylov(self._matrix, self._matrix, "jacobi", options)
            self._shell.make_jacobi(self._indefinite.ksp.getPC())
        ksp = self._indefinite.ksp
        ksp.setTolerances(rtol=0, atol=error, max_it=_MOST_SADDLE_ITERATIONS)
        self._x.stateIncrease()
        self._indefinite.solve(self._b, self._x)
        self.iterations += ksp.getIterationNumber()
        if ksp.getConvergedReason() < 0:
            raise SolveError("the matrix is indefinite")

    def _require_minimum(self, prescribed: np.ndarray, noise: float) -> None:
        """CG notices a change in the sign of the curvature, but not one that is always wrong."""
        work, moved = parallel.reduce(self.comm, [self.x @ self.rhs, self.x[prescribed].any()])[0]
        if work > 0 and not moved:  # it is xᵀAx, as far as the system is solved
            return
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
