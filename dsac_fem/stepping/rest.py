"""Telling when a run has come to rest."""

import math

import numpy as np

from ..runtime import parallel
from .stepper import Stepper

_LOOKS_AHEAD = 64  # times up to the end at which anything that depends on time is tried


class RestWatch:
    """φ_t comes from the equation, since a long step with a global S1 moves far less than τ φ_t."""

    def __init__(self, threshold: float, until: float) -> None:
        self._threshold, self._until = threshold, until
        self._speed = -math.inf  # after the step before

    def is_at_rest(self, stepper: Stepper) -> bool:
        """To be asked after every step. Collective."""
        t, before = stepper.state.last.t, self._speed
        self._speed = _speed(stepper, t)
        # What is slow but gathers speed is leaving an unstable state, or a zero of the mobility.
        if not self._speed < self._threshold or self._speed > before:
            return False
        later = np.linspace(t, self._until, _LOOKS_AHEAD)[1:] if stepper.nodal.is_forced else ()
        return all(_speed(stepper, time) < self._threshold for time in later)


def _speed(stepper: Stepper, t: float) -> float:
    """max |φ_t| for the present φ, with the coefficients and boundary values of time t."""
    nodal, last, phi = stepper.nodal, stepper.state.last, stepper.state.levels[0]
    fixed, (lower, upper) = nodal.dirichlet.nodes, nodal.equation.bounds
    with parallel.together(nodal.discretisation.comm):
        velocity = stepper.velocity(t)
        if nodal.source is not None:
            velocity += nodal.source.at(t)
        if stepper.method.safeguards:  # a bound holds what is pushed against it
            velocity[np.where(velocity > 0, phi >= upper, phi <= lower)] = 0
        velocity[fixed] = (nodal.dirichlet.values(t + last.tau) - phi[fixed]) / last.tau
    return parallel.largest(nodal.discretisation.comm, np.abs(velocity))
