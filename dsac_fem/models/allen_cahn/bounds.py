"""The first safeguard: the bounded step."""

import numpy as np

from ...linalg.bounded import BoundedProblem
from ...linalg.linear import LinearSolver
from ...runtime import parallel
from .equation import Equation

# A node that reached a bound where M = 0 would never move again, so it goes only part of the way.
REACH = 0.9


def keep_bounds(
    equation: Equation,
    system: LinearSolver,
    phi: np.ndarray,
    new: np.ndarray,
    prescribed: np.ndarray,
    overshoot: float,
    accuracy: float,
    noise: float,
) -> np.ndarray:
    """Correct `new` = φ + δ, which left the bounds. Returns the nodes that a bound holds.

    The result minimises the step's quadratic within the bounds. δ = 0 is within them, so the
    energy still falls; clipping could not promise that. Collective.
    """
    lower, upper = equation.bounds
    if overshoot <= accuracy:  # the solver's own error, which another solve would not remove
        if not any(equation.degenerate):
            new.clip(lower, upper, out=new)
            return prescribed[:0]
        outside = np.flatnonzero((new < lower) | (new > upper))
        new[outside] = new[outside].clip(*limits(equation, phi[outside]))
        return outside[:0]
    lowest, highest = limits(equation, phi)
    least, most = lowest - phi, highest - phi
    delta = system.x
    # A given δ comes from a fixed value, which lies within the bounds, or from a source.
    is_outside = (new[prescribed] < lower) | (new[prescribed] > upper)
    given = np.where(
        is_outside, delta[prescribed].clip(least[prescribed], most[prescribed]), delta[prescribed]
    )
    delta[prescribed] = least[prescribed] = most[prescribed] = given
    at_bound = BoundedProblem(system, least, most, accuracy, noise).solve()
    np.clip(phi + delta, lower, upper, out=new)  # the sum can round past a bound
    return np.union1d(np.flatnonzero(at_bound), prescribed[is_outside])


def limits(equation: Equation, phi: np.ndarray) -> list[np.ndarray]:
    found = []
    for bound, degenerate in zip(equation.bounds, equation.degenerate, strict=True):
        limit = np.full_like(phi, bound)
        if degenerate:
            limit = phi + REACH * (bound - phi)
            limit = np.where(limit == bound, phi, limit)
        found.append(limit)
    return found


class OvershootWatch:
    """Warns, once, when the bounds stop describing the solution."""

    _NOTABLE = 2e-3  # of the span of the bounds

    def __init__(
        self, equation: Equation, comm: parallel.Comm, safeguards: bool, has_source: bool
    ) -> None:
        self._equation, self._comm, self._safeguards = equation, comm, safeguards
        self._watching = has_source or not safeguards or equation.conserve == "mass"
        self._cause = (
            "the source pushes phi out of its bounds, and holding it in changes the equation; set "
            "safeguards = false to let it go, or widen the bounds"
            if has_source
            else "keeping the mass pushes phi out of its bounds, and holding it in changes the "
            'equation; widen the bounds, or set conserve = "volume"'
        )
        self._held_back = 0.0

    def record(self, t: float, tau: float, overshoot: float) -> None:
        if not self._watching:
            return
        equation = self._equation
        # How far out the free solution would be by now, with the potential pulling it back.
        restoring_rate = equation.max_mobility * equation.max_curvature
        self._held_back = overshoot + (
            self._held_back / (1 + restoring_rate * tau) if self._safeguards else 0
        )
        if self._held_back > self._NOTABLE * equation.span:
            self._watching = False
            parallel.warn(
                self._comm,
                f"at t = {t:g} {self._cause}"
                if self._safeguards
                else f"at t = {t:g} the bare scheme has left the bounds by {overshoot:.2g}",
            )
