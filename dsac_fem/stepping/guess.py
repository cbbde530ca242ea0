"""Where conjugate gradients start: the levels, extrapolated with the lately best degree.

A smooth run gains a digit or more with each degree. A run with long steps oscillates in its stiff
modes, and is better off with a low degree.
"""

import numpy as np

from ..record import Step
from ..runtime import parallel
from .levels import Levels, amplification
from .state import State

_REVIEW_EVERY = 6
_MOST_AMPLIFICATION = 300  # of the errors in the levels


def fill(state: State, levels: Levels, tau: float, out: np.ndarray) -> None:
    degree = min(state.guess_degree, len(state.taus))
    while degree and not _is_stable(state.taus, tau, degree):
        degree -= 1
    levels.extrapolate(tau, state.taus[:degree], out)


def review(state: State, levels: Levels, trial: Step, comm: parallel.Comm) -> None:
    """Compare the neighbouring degrees on the trial level. Collective."""
    if trial.step % _REVIEW_EVERY:
        return
    taus, present = state.taus, state.guess_degree
    nearby = range(max(present - 1, 0), min(present + 1, len(taus)) + 1)
    if degrees := [degree for degree in nearby if _is_stable(taus, trial.tau, degree)]:
        squares = levels.misses(trial.tau, taus, degrees).tolist()
        state.guess_degree = degrees[int(np.argmin(parallel.reduce(comm, squares)[0]))]


def _is_stable(taus: tuple[float, ...], tau: float, degree: int) -> bool:
    return amplification(tau, taus[:degree]) <= _MOST_AMPLIFICATION
