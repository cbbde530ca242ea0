"""Minimising the quadratic q(x) = ½ xᵀAx − bᵀx of a linear system, with lower ≤ x ≤ upper."""

from typing import Any

import numpy as np

from ..runtime import parallel
from .linear import LinearSolver
from .system import Aim, SolveError, System

_ACTIVE_SET_ROUNDS = 40
_DESCENT_ROUNDS = 2000
# A ≤ 4 diag(A), because a simplex has four vertices at most. A gradient step this long descends.
_SAFE_STEP = 1 / 4


class BoundedProblem:
    """Starts from the unconstrained solution in `system.x`, and leaves the minimiser there.

    Entries with lower = upper are given. `accuracy` is the error that the solver leaves in x.
    """

    def __init__(
        self,
        solver: LinearSolver,
        system: System,
        aim: Aim,
        limits: tuple[np.ndarray, np.ndarray],
        accuracy: float,
    ) -> None:
        self._solver, self._system, self._aim = solver, system, aim
        self._lower, self._upper = limits
        self._given = self._lower == self._upper
        self._accuracy, self._noise = accuracy, aim.noise
        self._diagonal = system.weight * solver.product.diagonal + system.diagonal
        self._held = system.prescribed  # in the last solve

    def solve(self) -> np.ndarray:
        """Returns which entries a bound holds. Collective."""
        if not self._active_set():
            if self._may_be_concave():
                raise SolveError("the bounded problem may not be convex")
            self._projected_descent()
        x = self._system.x
        x[:] = self._project(x)
        return ((x == self._lower) | (x == self._upper)) & ~self._given

    def _active_set(self) -> bool:
        """Primal-dual active set: fast, but it can cycle if A has positive off-diagonal entries."""
        x, seen = self._system.x, set()
        at_lower = at_upper = np.zeros(len(x), dtype=bool)
        for _ in range(_ACTIVE_SET_ROUNDS):
            # The margins keep an entry that touches its bound from going in and out for ever.
            slope = self._scaled_gradient(x)
            low = (x < self._lower - self._accuracy) | (at_lower & (slope > -self._noise))
            high = (x > self._upper + self._accuracy) | (at_upper & (slope < self._noise))
            changed = (low != at_lower) | (high != at_upper)
            sums: list[Any] = [changed.sum(), np.flatnonzero(low).sum(), np.flatnonzero(high).sum()]
            signature = tuple(parallel.reduce(self._solver.comm, sums)[0])
            if not signature[0]:
                return True
            if signature in seen:
                break
            seen.add(signature)
            at_lower, at_upper = low, high
            x[low], x[high] = self._lower[low], self._upper[high]
            self._solve_holding(low | high | self._given)
        return False

    def _projected_descent(self) -> None:
        """A projected gradient step, which alone would converge, then a Newton step if it helps."""
        solver, system = self._solver, self._system
        x = self._project(system.x)
        for _ in range(_DESCENT_ROUNDS):
            slope = self._scaled_gradient(x)
            x = self._project(x - _SAFE_STEP * slope)
            slope = self._scaled_gradient(x)
            active = ((x == self._lower) & (slope >= 0)) | ((x == self._upper) & (slope <= 0))
            system.x[:] = x
            self._solve_holding(active)
            newton = system.x - x
            gap = np.maximum(
                np.abs(self._project(system.x) - x), np.abs(self._project(x - slope) - x)
            )
            if parallel.largest(solver.comm, gap) <= self._accuracy:
                return
            for length in 0.5 ** np.arange(30):
                trial = self._project(x + length * newton)
                move = trial - x
                change = move @ (self._diagonal * slope + solver.multiply(system, move) / 2)
                if parallel.total(solver.comm, change) < 0:
                    x = trial
                    break
        raise SolveError(
            "the bounded solve did not converge; tighten ksp_rtol or take shorter steps"
        )

    def _solve_holding(self, is_held: np.ndarray) -> None:
        self._held = np.flatnonzero(is_held)
        self._solver.solve(self._system.holding(self._held), self._aim)

    def _may_be_concave(self) -> bool:
        free = np.delete(self._system.diagonal, self._held)
        return bool(parallel.total(self._solver.comm, not (free > 0).all()))

    def _scaled_gradient(self, x: np.ndarray) -> np.ndarray:
        return (self._solver.multiply(self._system, x) - self._system.rhs) / self._diagonal

    def _project(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, self._lower, self._upper)
