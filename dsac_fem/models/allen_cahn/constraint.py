"""What a step must respect beside its equation: the bounds, and perhaps a conserved amount."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...linalg.bounded import BoundedProblem
from ...linalg.linear import LinearSolver
from ...linalg.system import NO_ENTRIES, Aim, SolveError, System
from ...record import Step
from ...stepping.schemes import Parameters, backward_euler
from ...stepping.state import State
from .nodal import NodalEquation, levels_of

# A node that reached a bound where M = 0 would never move again, so it goes only part of the way.
_REACH = 0.9
SAFE_TRIES = 10  # each with four times the S1 of the last


class Unmet(SolveError):
    """No multiplier was found. A step with a larger stabiliser may find one."""


class Trial(NamedTuple):
    record: Step
    rise: float  # of the energy, where that must not rise


type Solving = Callable[[Parameters, "Constraint"], Trial]  # the step in hand, done in that way
type Responding = Callable[[np.ndarray], np.ndarray]  # δ for a right-hand side


class Constraint:
    """The bounds alone, which need no multiplier λ. All methods are collective."""

    def __init__(self, nodal: NodalEquation, solver: LinearSolver, state: State) -> None:
        self._nodal, self._solver, self._state = nodal, solver, state
        self._levels, self._comm = levels_of(state.fields), solver.comm

    def first_multiplier(self) -> float:
        """The λ that the system is assembled with."""
        return 0.0

    def balance(self, system: System, parameters: Parameters, respond: Responding) -> float:
        """Adjust a δ that was found together with the fields. Returns the change of λ."""
        return 0.0

    def solve(self, system: System, aim: Aim, parameters: Parameters) -> tuple[float, Aim]:
        """Find δ. Returns λ, and the aim for more solves in this step."""
        return 0.0, self._solver.solve(system, aim)

    def keep_bounds(
        self, system: System, aim: Aim, overshoot: float, accuracy: float
    ) -> tuple[float, np.ndarray]:
        """The first safeguard: correct a trial level that left the bounds.

        The result minimises the step's quadratic within the bounds. δ = 0 is within them, so the
        energy still falls; clipping could not promise that. Returns the change of λ, and the nodes
        that a bound holds.
        """
        phi, new, (lower, upper) = self._levels[0], self._levels[-1], self._nodal.bounds
        if overshoot <= accuracy:  # the solver's own error, which another solve would not remove
            if not any(self._nodal.degenerate):
                new.clip(lower, upper, out=new)
                return 0.0, NO_ENTRIES
            outside = np.flatnonzero((new < lower) | (new > upper))
            new[outside] = new[outside].clip(*self._limits(phi[outside]))
            return 0.0, NO_ENTRIES
        least, most = (limit - phi for limit in self._limits(phi))
        delta, given = system.x, system.prescribed
        # A given δ comes from a fixed value, which lies within the bounds, or from a source.
        outside = given[(new[given] < lower) | (new[given] > upper)]
        delta[outside] = delta[outside].clip(least[outside], most[outside])
        least[given] = most[given] = delta[given]
        at_bound = BoundedProblem(self._solver, system, aim, (least, most), accuracy).solve()
        np.clip(phi + delta, lower, upper, out=new)  # the sum can round past a bound
        return 0.0, np.union1d(np.flatnonzero(at_bound), outside)

    def safe_step(self, solving: Solving, tau: float, t: float, least_s1: float) -> Trial | None:
        """The second safeguard: DsBE, which cannot raise the energy. None if φ cannot move."""
        s1, nodal = least_s1, self._nodal
        # Fields, a sharp anisotropy and the corrected space can need a larger S1 than is known.
        for _ in range(0 if nodal.is_plain else SAFE_TRIES):
            with contextlib.suppress(SolveError):
                trial = solving(backward_euler(tau, s1), self)
                if trial.rise <= nodal.energy_rounding:
                    return trial
            s1 = 4 * s1 or 1 / tau / (nodal.equation.max_mobility or 1)
        return solving(backward_euler(tau, s1), self)

    def fix_amount(self) -> None:
        """Conserve the present amount, unless an earlier step has fixed one."""

    def repair(self, on_change: Callable[[], None]) -> bool:
        """Restore the amount in the current level after a transfer. False if that has failed."""
        return True

    def _limits(self, phi: np.ndarray) -> list[np.ndarray]:
        found, nodal = [], self._nodal
        for bound, degenerate in zip(nodal.bounds, nodal.degenerate, strict=True):
            limit = np.full_like(phi, bound)
            if degenerate:
                limit = phi + _REACH * (bound - phi)
                limit = np.where(limit == bound, phi, limit)
            found.append(limit)
        return found
