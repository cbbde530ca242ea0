"""The linear solve. Between solves only the diagonal of the matrix changes."""

import functools
import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..formula.graph import apply, variable
from ..formula.kernel import Outputs, kernel_for
from ..runtime import parallel
from .krylov import Krylov, global_options, reason_name
from .multigrid import HUGE, Multigrid
from .policy import Experience, Policy
from .product import Operator, make_jacobi
from .settings import OF_CYCLE, OWN, Solver
from .system import LOOSEST, Aim, SolveError, System

_NEARLY_PRESCRIBED = 1e6
_MOST_MARGIN = 100
_MOST_SADDLE_ITERATIONS = 5000
_TOO_MANY = PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT


class _Loaded(NamedTuple):
    norm: float  # of the right-hand side over the diagonal
    guess: float  # the largest entry of x
    may_be_indefinite: bool
    least: float  # of the whole diagonal, as PETSc sees it
    greatest: float


class _Goal(NamedTuple):
    rtol: float
    atol: float
    is_loose: bool
    takes_saddles: bool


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
    """Solves systems with one K. All methods are collective.

    Attributes:
        rtol: The default tolerance, or the user's.
        iterations: Of all solves so far.
    """

    def __init__(
        self, product: Operator, settings: Solver, past: Experience, solves: dict[str, int]
    ) -> None:
        self.product, self.comm = product, product.comm
        self._b, self._work, self._product = (product.vector() for _ in range(3))
        self._x = product.vector(self._work.array)  # a solve lends it the memory of its x
        self._root_of_size = math.sqrt(self._x.size)
        self.iterations = 0
        self._settings, self._solves = settings, solves
        self._policy = Policy(settings.preconditioner, past)

        self._entries = product.vector()  # the diagonal of the matrix that PETSc sees
        self._arrays = {"entries": self._entries.array, "b": self._b.array}
        self._arrays["own"] = product.unit_diagonal
        self._matrix = product.shell(self._entries.array)

        self._options = global_options() | dict(settings.petsc)
        self._indefinite: Krylov | None = None
        self._multigrid: Multigrid | None = None
        if self._options.get("pc_type") in OWN:
            self._policy.setting = OWN[str(self._options.pop("pc_type"))]
        # With no options of the user's, the pass that loads the system also gives the norm that
        # the tolerance is relative to, which PETSc would spend three more passes on.
        self._is_quick = not self._options
        quick = {"ksp_converged_use_initial_residual_norm": True} if self._is_quick else {}
        size = len(product.diagonal)
        self._loading = parallel.FirstTogether(self.comm, kernel_for(_loading(), size))
        self._is_custom = "pc_type" in self._options  # the user's own, rebuilt for every matrix
        if self._is_custom:
            self._policy.setting = "jacobi"
            self._load(System(1.0, np.ones(size), np.zeros(size), np.zeros(size)))
            self._plain = Krylov(
                self._matrix, self.product.assembled(self._entries), "custom", self._options
            )
            self._plain.set_up()
        else:
            self._plain = Krylov(self._matrix, self._matrix, "jacobi", self._options | quick)
            make_jacobi(self._plain.ksp.getPC(), self._entries.array)
            self._cycled = Krylov(self._matrix, self._matrix, "cycled", self._options)
        self.rtol = self._plain.rtol

    def solve(self, system: System, aim: Aim) -> Aim:
        """Returns the aim for more solves with that matrix, which have no guess to go by."""
        known, loaded = system.x[system.prescribed], self._load(system)
        loose, noise, size = aim.loose_rtol, aim.depth * aim.noise, loaded.guess
        if aim.slack is not None:
            loose = min(aim.slack / size, LOOSEST) / aim.caution if size else self.rtol
        if not loaded.least > 0:
            raise SolveError("the matrix has a negative diagonal")
        if self._is_custom:
            self.product.assembled(self._entries)
        # On long steps the residual understates the error, and later steps amplify it.
        margin = min(max(system.condition - 1, 1), _MOST_MARGIN**0.5) ** 2
        loose_rtol = None if "ksp_rtol" in self._options else loose
        goal = _Goal(
            max(self.rtol / margin, loose_rtol or 0),
            float(self._options.get("ksp_atol") or noise * self._root_of_size + 1e-300),
            is_loose=loose_rtol is not None,
            takes_saddles=aim.takes_saddles and loaded.may_be_indefinite and self._is_quick,
        )
        self._x.placeArray(system.x)
        try:
            kind = self._converge(system, known, loaded, goal)
            system.x[system.prescribed] = known
            if self._options:
                self._verify(max(goal.rtol, self.rtol), goal.atol)
        finally:
            self._x.resetArray()
        if loaded.may_be_indefinite and not aim.takes_saddles:
            self._require_minimum(system, noise)
        if self._is_custom and self._plain.ksp.getPC().getType() in ("gamg", "hypre", "ml"):
            kind = "amg"
        self._solves[kind] += 1
        return Aim(aim.noise, loose, takes_saddles=aim.takes_saddles)

    def unused_options(self) -> list[str]:
        """A warning for each of the user's options that PETSc has not read."""
        return [
            f"PETSc does not use the option '{name}'; is it misspelt?"
            for name in self._settings.petsc
            if name in self._plain.unused and not name.startswith(OF_CYCLE)
        ]

    def multiply(self, system: System, values: np.ndarray) -> np.ndarray:
        """The system's matrix times a vector."""
        self._work.array[:] = values
        self.product.multiply(self._work, self._product)
        coupled = system.weight * self.product.scale * self._product.array_r
        return coupled + system.diagonal * values

    def _converge(self, system: System, known: np.ndarray, loaded: _Loaded, goal: _Goal) -> str:
        """Iterate with the preconditioners that the policy picks. Returns the last one."""
        error = max(goal.rtol * loaded.norm, goal.atol)
        guess = system.x.copy() if goal.takes_saddles else system.x
        while True:
            kind, allowance = self._policy.choose()
            krylov = self._plain if kind == "jacobi" else self._hierarchy()
            # A guess that passed unimproved would feed its error to the next, which amplifies it.
            krylov.insist(goal.is_loose)
            limit = min(allowance or krylov.max_iterations, krylov.max_iterations)
            if kind == "jacobi" and self._is_quick:
                self._stop_at(error, loaded, limit)
            else:
                krylov.ksp.setTolerances(rtol=goal.rtol, atol=goal.atol, max_it=limit)
            krylov.solve(self._b, self._x)
            reason, iterations = krylov.ksp.getConvergedReason(), krylov.ksp.getIterationNumber()
            self.iterations += iterations
            if loaded.may_be_indefinite and reason < 0 and reason != _TOO_MANY:
                if not goal.takes_saddles:
                    raise SolveError("the matrix is indefinite")
                system.x[:] = guess
                self._find_saddle(error * math.sqrt(loaded.least))
                return kind
            self._policy.record(kind, iterations, reason > 0)
            if reason > 0:
                return kind
            if allowance is None:
                raise SolveError(
                    f"the linear solve did not converge: {reason_name(reason)} after {iterations} "
                    "iterations; check the solver's options, or take shorter steps"
                )
            if reason != _TOO_MANY:
                self._x.set(0)
                system.x[system.prescribed] = known

    def _load(self, system: System) -> _Loaded:
        weight, diagonal, rhs, x, prescribed, _ = system
        unit = 1 / (weight * self.product.scale)
        kept = diagonal[prescribed], rhs[prescribed]
        diagonal[prescribed] = HUGE / unit
        rhs[prescribed] = HUGE / unit * x[prescribed]
        found = self._loading(self._arrays | {"lumped": diagonal, "rhs": rhs, "x": x, "unit": unit})
        diagonal[prescribed], rhs[prescribed] = kept
        for item in (self._matrix, self._entries, self._b):
            item.stateIncrease()  # PETSc caches norms
        (squares,), (guess, lumped, least, greatest) = parallel.reduce(
            self.comm,
            [found["squares"]],
            [found[k] for k in ("guess", "-lumped", "-least", "greatest")],
        )
        may_be_indefinite = not (lumped < 0 and self.product.is_semi_definite)
        return _Loaded(math.sqrt(squares), guess, may_be_indefinite, -least, greatest)

    def _stop_at(self, error: float, loaded: _Loaded, limit: int) -> None:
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
            make_jacobi(self._indefinite.ksp.getPC(), self._entries.array)
        ksp = self._indefinite.ksp
        ksp.setTolerances(rtol=0, atol=error, max_it=_MOST_SADDLE_ITERATIONS)
        self._x.stateIncrease()
        self._indefinite.solve(self._b, self._x)
        self.iterations += ksp.getIterationNumber()
        if ksp.getConvergedReason() < 0:
            raise SolveError("the matrix is indefinite")

    def _require_minimum(self, system: System, noise: float) -> None:
        """CG notices a change in the sign of the curvature, but not one that is always wrong."""
        x, prescribed = system.x, system.prescribed
        work, moved = parallel.reduce(self.comm, [x @ system.rhs, x[prescribed].any()])[0]
        if work > 0 and not moved:  # it is xᵀAx, as far as the system is solved
            return
        free = x.copy()
        free[prescribed] = 0
        (curvature,), (size,) = parallel.reduce(
            self.comm, [free @ self.multiply(system, free)], [np.abs(free).max(initial=0)]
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
        if self._multigrid is not None and not self._policy.needs_hierarchy:
            self._multigrid.update()
        else:
            if self._multigrid is not None:
                self._multigrid.release()
            self._multigrid = Multigrid(self.product.laplacian(), self._entries, self._options)
            self._cycled.precondition_with(self._multigrid)
        return self._cycled
