"""Where conjugate gradients start."""

import numpy as np

from ..runtime import parallel
from ..runtime.parallel import Comm
from .levels import Levels, lagrange_weights

_REVIEW_EVERY = 6
_MOST_AMPLIFICATION = 300  # of the errors in the levels


class Guess:
    """Extrapolates the levels, with the degree that has lately come closest.

    A smooth run gains a digit or more with each degree. A run with long steps oscillates in its
    stiff modes, and is better off with a low degree.
    """

    def __init__(self, comm: Comm) -> None:
        self._comm = comm
        self.degree = 2

    def fill(self, levels: Levels, tau: float, out: np.ndarray) -> None:
        degree = min(self.degree, len(levels.taus))
        while degree and not self._is_stable(levels, tau, degree):
            degree -= 1
        levels.extrapolate(tau, degree, out)

    def review(self, levels: Levels, tau: float, steps: int) -> None:
        """Compare the neighbouring degrees on the trial level. Collective."""
        if steps % _REVIEW_EVERY:
            return
        nearby = range(max(self.degree - 1, 0), min(self.degree + 1, len(levels.taus)) + 1)
        degrees = [degree for degree in nearby if self._is_stable(levels, tau, degree)]
        if degrees:
            change, miss = levels[-1] - levels[0], np.empty_like(levels[0])
            squares = []
            for degree in degrees:
                np.subtract(levels.extrapolate(tau, degree, miss), change, out=miss)
                squares.append(miss @ miss)
            self.degree = degrees[int(np.argmin(parallel.reduce(self._comm, squares)[0]))]

    @staticmethod
    def _is_stable(levels: Levels, tau: float, degree: int) -> bool:
        return bool(
            np.abs(lagrange_weights(tau, levels.taus[:degree])).sum() <= _MOST_AMPLIFICATION
        )
