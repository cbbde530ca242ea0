"""Keeping the volume or the mass: the multiplier λ of a step, within the bounds.

With the step's system A δ = b at the last λ, a change s of λ changes δ by s y, where A y = m h′(φ̂).
The conserved quantity is not linear in δ, so Newton's method finds s.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...errors import RunError
from ...linalg.linear import LinearSolver
from ...linalg.system import Aim, SolveError, System
from ...runtime import parallel
from ...stepping.bounds import UNBOUNDED
from ...stepping.schemes import Parameters, backward_euler
from ...stepping.state import State
from .constraint import SAFE_TRIES, Constraint, Responding, Solving, Trial, Unmet
from .nodal import NodalEquation

_EXACT, _NEAR_ENOUGH = 2e-15, 2e-13  # of the conserved quantity's size; the error does not add up
_NEWTON_STEPS = 30
_ROUNDS = 12  # of finding the nodes that the bounds hold


class Conservation(Constraint):
    def __init__(self, nodal: NodalEquation, solver: LinearSolver, state: State) -> None:
        super().__init__(nodal, solver, state)
        equation, size = nodal.equation, nodal.discretisation.numbering.size
        self._gradient = np.zeros(size)  # m h′
        self._response, self._held_response = np.zeros((2, size))  # y, and y where bounds hold
        self._error = 1.0  # of y, relative
        self._has_stood_still = False
        amplitude = max(map(abs, equation.bounds)) if equation.conserve == "mass" else 1
        self._size = amplitude * nodal.discretisation.measure

    def first_multiplier(self) -> float:
        return self._state.last.multiplier

    def balance(self, system: System, parameters: Parameters, respond: Responding) -> float:
        self._nodal.constraint_gradient(parameters, self._levels, self._gradient)
        y = respond(self._gradient)
        try:
            shift = self._newton(system.x, y, UNBOUNDED, may_fall=True)
        except SolveError:
            if parameters.carried is not None:
                raise
            return 0.0  # `solve` may still find one
        self._apply(system, shift, y)
        if parameters.carried is not None:  # no `solve` follows
            self._response[:] = y
        return shift

    def solve(self, system: System, aim: Aim, parameters: Parameters) -> tuple[float, Aim]:
        # A drop at rest would grow or shrink if it were free, so on long steps A is indefinite.
        aim = aim._replace(takes_saddles=aim.slack is not None)
        self._nodal.constraint_gradient(parameters, self._levels, self._gradient)
        with _as_unmet():
            shift = self._anticipate(system)
            aim = self._solver.solve(system, aim)
            multiplier = parameters.multiplier + (shift or 0.0)
            return multiplier + self._restore(system, aim, is_known=shift is not None), aim

    def keep_bounds(
        self, system: System, aim: Aim, overshoot: float, accuracy: float
    ) -> tuple[float, np.ndarray]:
        phi, new = self._levels[0], self._levels[-1]
        unbounded, total, y = system.x.copy(), 0.0, self._response
        with _as_unmet():
            if overshoot > accuracy and self._error > self._solver.rtol:
                self._respond(system, aim, y)
            for _ in range(_ROUNDS):
                _, held = super().keep_bounds(system, aim, overshoot, accuracy)
                np.subtract(new, phi, out=system.x)
                if overshoot > accuracy:
                    y = self._held_response
                    self._respond(system.holding(np.union1d(system.prescribed, held)), aim, y)
                lowest, highest = self._limits(phi)
                limits = np.minimum(lowest, new), np.maximum(highest, new)
                shift = self._newton(system.x, y, limits, aim.takes_saddles)
                self._apply(system, shift, y)
                total += shift
                np.clip(phi + system.x, *limits, out=new)
                if abs(shift) * parallel.largest(self._comm, np.abs(y)) <= 10 * accuracy:
                    return total, held
                system.x[:], overshoot = unbounded + total * self._response, math.inf
                np.add(phi, system.x, out=new)
        raise Unmet(f"the {self._nodal.equation.conserve} cannot be kept within the bounds")

    def safe_step(self, solving: Solving, tau: float, t: float, least_s1: float) -> Trial | None:
        """How large S1 has to be depends on the multiplier, which only the step itself can tell."""
        nodal = self._nodal
        least = least_s1 or 1 / tau / (nodal.equation.max_mobility or 1)
        s1 = min(max(least, nodal.safe_s1(2 * self._state.last.multiplier)), 4 * least)
        for retry in range(SAFE_TRIES):
            self._response[:] = 0  # after a step that has failed, y may be anything
            way = self if retry < 2 else _Midway(nodal, self._solver, self._state)
            with contextlib.suppress(SolveError):
                trial = solving(backward_euler(tau, s1), way)
                if trial.rise <= nodal.energy_rounding:
                    return trial
            s1 *= 4
        self._stand_still(t)
        return None

    def fix_amount(self) -> None:
        state, is_mass = self._state, self._nodal.equation.conserve == "mass"
        if state.conserved is None:
            state.conserved = state.last.mean if is_mass else state.last.fraction

    def repair(self, on_change: Callable[[], None]) -> bool:
        """By moving the interfaces."""
        nodal, phi = self._nodal, self._levels[0]
        lower, upper = nodal.equation.media[0].wells
        y = ((phi - lower) * (upper - phi)).clip(0)
        y[nodal.dirichlet.nodes] = 0
        try:
            shift = self._newton(np.zeros_like(y), y, UNBOUNDED, at_first=_NEAR_ENOUGH)
        except SolveError:
            return False
        if abs(shift) * (upper - lower) > 0.5:  # beyond 1 it would carry a value out of its well
            return False
        self._levels.shift_to(phi + shift * y)
        on_change()
        return True

    def _stand_still(self, t: float) -> None:
        """δ = 0 keeps all three promises, and is all that is left where nothing can give way."""
        nodal = self._nodal
        problem = f"the {nodal.equation.conserve} can only be kept if nothing moves"
        if nodal.source is not None or not nodal.dirichlet.steady:
            raise RunError(f"{problem}, and a source or a boundary value moves phi")
        if nodal.equation.fields:
            raise Unmet(f"{problem}, which would stop the fields; take shorter steps")
        if not self._has_stood_still:
            self._has_stood_still = True
            parallel.warn(
                self._comm, f"at t = {t:g} {problem}, so phi stands still; is a phase frozen?"
            )

    def _anticipate(self, system: System) -> float | None:
        """Before the solve, change λ to what fits the guess best. None if no y is known yet.

        A good guess then leaves so little to correct that the last y is good enough for it.
        """
        y, product = self._response, self._solver.multiply(system, system.x)
        y[system.prescribed] = 0
        mine = [float(y @ product - y @ system.rhs), float(y @ self._gradient)]
        miss, weight = parallel.reduce(self._comm, mine)[0]
        if not weight:
            return None
        shift = miss / weight if self._state.taus else 0.0
        system.rhs[:] += shift * self._gradient
        return shift

    def _restore(self, system: System, aim: Aim, is_known: bool) -> float:
        """Correct the system's solution so that it conserves."""
        y, tolerance, error = self._response, aim.loose_rtol or self._solver.rtol, 1.0
        if not is_known:
            self._respond(system, aim, y, error := tolerance)
        while True:
            try:
                shift = self._newton(system.x, y, UNBOUNDED, aim.takes_saddles)
                step, size = parallel.reduce(self._comm, [float(v @ v) for v in (system.x, y)])[0]
                needed = (tolerance * math.sqrt(step) + aim.noise) / (
                    abs(shift) * math.sqrt(size) + 1e-300
                )
            except SolveError:
                if error <= tolerance:
                    raise
                needed = 0.0
            if error <= max(needed, tolerance):
                self._error = error
                self._apply(system, shift, y)
                return shift
            self._respond(system, aim, y, error := max(needed / 2, tolerance))

    def _apply(self, system: System, shift: float, y: np.ndarray) -> None:
        system.x[:] += shift * y
        system.rhs[:] += shift * self._gradient

    def _respond(self, system: System, aim: Aim, y: np.ndarray, rtol: float | None = None) -> None:
        """Solve for y, from its last value, which a solve that fails leaves as it is."""
        y[system.prescribed] = 0
        response = system.for_rhs(self._gradient, y.copy())
        aim = Aim(0.0, rtol or aim.loose_rtol, takes_saddles=aim.takes_saddles)
        self._solver.solve(response, aim)
        y[:] = response.x

    def _newton(
        self,
        delta: np.ndarray,
        y: np.ndarray,
        limits: tuple[Any, Any],
        may_fall: bool = False,
        at_first: float = _EXACT,
    ) -> float:
        """The shift. There is none if the miss is within `at_first` without one.

        The amount `may_fall` with the shift only at a saddle.
        """
        self.fix_amount()
        target = (self._state.conserved or 0.0) * self._nodal.discretisation.measure
        shift, below, above = 0.0, -math.inf, math.inf
        best, sense = (math.inf, 0.0), 0
        for _ in range(_NEWTON_STEPS):
            mine = self._nodal.conserved(self._levels[0], delta, shift, y, limits)
            amount, slope = parallel.reduce(self._comm, [mine["amount"], mine["slope"]])[0]
            miss = abs(amount - target) / self._size
            if miss <= (_EXACT if shift else at_first):
                return shift
            if not miss < best[0] / 2 and best[0] <= _NEAR_ENOUGH:  # rounding has the last word
                return best[1]
            best = min(best, (miss, shift))
            sense = sense or (-1 if slope < 0 and may_fall else 1)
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


class _Midway(Conservation):
    """A last resort, which takes h′ halfway along the step, as it is zero where φ is in a well."""

    def first_multiplier(self) -> float:
        return 0.0

    def balance(self, system: System, parameters: Parameters, respond: Responding) -> float:
        return 0.0

    def solve(self, system: System, aim: Aim, parameters: Parameters) -> tuple[float, Aim]:
        aim = self._solver.solve(system, aim)
        midway = self._levels[0] + system.x / 2
        self._nodal.constraint_gradient(parameters, self._levels, self._gradient, midway)
        return self._restore(system, aim, is_known=False), aim


@contextlib.contextmanager
def _as_unmet() -> Iterator[None]:
    try:
        yield
    except SolveError as error:
        raise Unmet(*error.args) from error
