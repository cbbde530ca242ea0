"""Keeping the volume or the mass: the multiplier λ of a step, within the bounds.

With the step's system A δ = b at the last λ, a change s of λ changes δ by s y, where A y = m h′(φ̂).
The conserved quantity is not linear in δ, so Newton's method finds s.
"""

import math
from typing import Any

import numpy as np

from ...linalg.linear import LinearSolver, SolveError
from ...runtime import parallel
from ...stepping.state import State
from . import bounds
from .nodal import NodalEquation

_EXACT, _NEAR_ENOUGH = 2e-15, 2e-13  # of the conserved quantity's size; the error does not add up
_NEWTON_STEPS = 30
_ROUNDS = 12  # of finding the nodes that the bounds hold


class Conservation:
    """It works on the system that the stepper has solved. All methods are collective."""

    def __init__(self, nodal: NodalEquation, system: LinearSolver, state: State) -> None:
        self._nodal, self._system, self._state = nodal, system, state
        self._comm, equation = nodal.discretisation.comm, nodal.equation
        self.pull = np.zeros_like(system.x)  # m h′
        self._response, self._held_response = np.zeros((2, len(system.x)))
        self._is_known, self._error = False, 1.0
        amplitude = max(map(abs, equation.bounds)) if equation.conserve == "mass" else 1
        self._size = amplitude * nodal.discretisation.measure

    def target(self) -> float:
        state, nodal = self._state, self._nodal
        if state.conserved is None:
            is_mass = nodal.equation.conserve == "mass"
            state.conserved = state.last.mean if is_mass else state.last.fraction
        return state.conserved * nodal.discretisation.measure

    def forget(self) -> None:
        """After a step that has failed, y may be anything."""
        self._response[:], self._is_known = 0, False

    def anticipate(self, prescribed: np.ndarray) -> float:
        """Before the solve, change λ to what fits the guess best. Returns the change.

        A good guess then leaves so little to correct that the last y is good enough for it.
        """
        system, y = self._system, self._response
        y[prescribed] = 0
        mine = [float(y @ system.multiply(system.x) - y @ system.rhs), float(y @ self.pull)]
        miss, weight = parallel.reduce(self._comm, mine)[0]
        self._is_known = weight != 0
        shift = miss / weight if self._is_known and self._state.levels.taus else 0.0
        system.rhs += shift * self.pull
        return shift

    def restore(self, prescribed: np.ndarray, noise: float) -> float:
        """Correct the system's solution so that it conserves. Returns the change of λ."""
        system, y = self._system, self._response
        tolerance = system.loose_rtol or system.rtol
        error = 1.0  # of y, relative
        if not self._is_known:
            self._respond(y, prescribed, error := tolerance)
        while True:
            try:
                shift = self._newton(y, (-np.inf, np.inf))
                step, size = parallel.reduce(self._comm, [float(v @ v) for v in (system.x, y)])[0]
                needed = (tolerance * math.sqrt(step) + noise) / (
                    abs(shift) * math.sqrt(size) + 1e-300
                )
            except SolveError:
                if error <= tolerance:
                    raise
                needed = 0.0
            if error <= max(needed, tolerance):
                self._error = error
                self._apply(shift, y)
                return shift
            self._respond(y, prescribed, error := max(needed / 2, tolerance))

    def keep_bounds(
        self, prescribed: np.ndarray, overshoot: float, accuracy: float, noise: float
    ) -> tuple[float, int]:
        """The bounded step with the constraint: the change of λ, and the nodes that are held."""
        system, equation, levels = self._system, self._nodal.equation, self._state.levels
        phi, new = levels[0], levels[-1]
        if overshoot > accuracy and self._error > system.rtol:
            self._respond(self._response, prescribed, system.loose_rtol)
        unbounded, total, y = system.x.copy(), 0.0, self._response
        for _ in range(_ROUNDS):
            held = bounds.keep_bounds(
                equation, system, phi, new, prescribed, overshoot, accuracy, noise
            )
            np.subtract(new, phi, out=system.x)
            if overshoot > accuracy:
                y = self._held_response
                self._respond(y, np.union1d(prescribed, held), system.loose_rtol)
            lowest, highest = bounds.limits(equation, phi)
            limits = np.minimum(lowest, new), np.maximum(highest, new)
            shift = self._newton(y, limits)
            self._apply(shift, y)
            total += shift
            np.clip(phi + system.x, *limits, out=new)
            if abs(shift) * parallel.largest(self._comm, np.abs(y)) <= 10 * accuracy:
                return total, len(held)
            system.x[:], overshoot = unbounded + total * self._response, math.inf
            np.add(phi, system.x, out=new)
        raise SolveError(f"the {equation.conserve} cannot be kept within the bounds")

    def repair(self) -> None:
        """Restore the amount in the current level after a transfer, by moving the interfaces."""
        nodal, levels = self._nodal, self._state.levels
        lower, upper = nodal.equation.media[0].wells
        y = ((levels[0] - lower) * (upper - levels[0])).clip(0)
        y[nodal.dirichlet.nodes] = self._system.x[:] = 0
        shift = self._newton(y, (-np.inf, np.inf), _NEAR_ENOUGH)
        if abs(shift) * (upper - lower) > 0.5:  # beyond 1 it would carry a value out of its well
            raise SolveError(f"the {nodal.equation.conserve} cannot be restored")
        levels.shift_to(levels[0] + shift * y)

    def _apply(self, shift: float, y: np.ndarray) -> None:
        self._system.x += shift * y
        self._system.rhs += shift * self.pull

    def _respond(self, y: np.ndarray, prescribed: np.ndarray, rtol: float | None) -> None:
        """Solve for y, from its last value."""
        y[prescribed] = 0
        self._system.solve_for(self.pull, y, prescribed, rtol)

    def _newton(self, y: np.ndarray, limits: tuple[Any, Any], at_first: float = _EXACT) -> float:
        """The shift. There is none if the miss is within `at_first` without one."""
        target, levels = self.target(), self._state.levels
        shift, below, above = 0.0, -math.inf, math.inf
        best, sense = (math.inf, 0.0), 0
        for _ in range(_NEWTON_STEPS):
            mine = self._nodal.conserved(levels[0], self._system.x, shift, y, limits)
            amount, slope = parallel.reduce(self._comm, [mine["amount"], mine["slope"]])[0]
            miss = abs(amount - target) / self._size
            if miss <= (_EXACT if shift else at_first):
                return shift
            if not miss < best[0] / 2 and best[0] <= _NEAR_ENOUGH:  # rounding has the last word
                return best[1]
            best = min(best, (miss, shift))
            sense = sense or (-1 if slope < 0 and self._system.takes_saddles else 1)
            below, above = (shift, above) if sense * (amount - target) < 0 else (below, shift)
            shift = shift - (amount - target) / slope if sense * slope > 0 else math.nan
            if not below < shift < above:
                shift = (below + above) / 2
            if not math.isfinite(shift):
                break
        raise SolveError(
            f"no multiplier keeps the {self._nodal.equation.conserve}; it needs an interface that "
            "can move"
        )
