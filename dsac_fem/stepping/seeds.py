"""Seeds: nodes that leave an unstable state from far closer to it than the tolerance can tell.

An error there is amplified with the seed, so the step has to follow the rate of that growth.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..runtime import parallel
from .estimate import Share

_NEAR, _FAINT = 0.1, 1e-3  # of the amplitude: how far from the unstable state a seed lies
_DEEPEST = 20.0  # e-folds to go, whose errors add up
_ROUNDING = 64 * float(np.finfo(float).eps)


class Balance(NamedTuple):
    """An unknown u at each node, under inertia · u_t = push − K u.

    Attributes:
        slope: The derivative of `push` in u.
        spread: Multiplies an array by K, which is a Laplacian.
        is_free: Which nodes count.
    """

    values: np.ndarray
    inertia: np.ndarray
    push: np.ndarray
    slope: np.ndarray
    spread: Callable[[np.ndarray], np.ndarray]
    is_free: np.ndarray


class Seeds(NamedTuple):
    """
    Attributes:
        exist: Whether any node lies that near an unstable state, growing or not.
        are_faint: Whether most unstable nodes lie so near it that no other estimate sees them.
        growth: The fastest rate at which one leaves it.
        depth: How many e-folds the smallest of those has to go.
    """

    exist: bool
    are_faint: bool
    growth: float
    depth: float

    def share(self, tau: float, order: int) -> Share:
        """The gap of exponential growth over its own size, weighted by the e-folds to come."""
        weight = max(1, min(self.depth, _DEEPEST) / 3) ** ((order + 1) / order)
        return Share(weight * min(tau * self.growth, 1e10) ** (order + 1), math.inf)


def seeds_of(balance: Balance, amplitude: float, comm: parallel.Comm) -> Seeds:
    """Collective."""
    u, nodes = balance.values, np.flatnonzero((balance.slope > 0) & balance.is_free)
    if not (count := parallel.total(comm, len(nodes))):
        return Seeds(False, False, 0.0, 0.0)
    outflow, of_squares = balance.spread(u)[nodes], balance.spread(u * u)[nodes]
    u, inertia, push, slope = (part[nodes] for part in balance[:4])
    # The middle of an interface is unstable too, but its neighbours lie far from it.
    offset, unevenness = push / slope, np.abs(2 * u * outflow - of_squares) / (2 * slope)
    distance = np.sqrt(offset**2 + unevenness) / amplitude
    is_seed = distance < _NEAR
    is_off = is_seed & (np.abs(offset) > _ROUNDING * np.abs(u) + 1e-300)
    rates = np.minimum((push - outflow)[is_off] / offset[is_off], slope[is_off]) / inertia[is_off]
    depths = -np.log(np.abs(offset[is_off][rates > 0]) / amplitude)
    (near, faint), (growth, depth) = parallel.reduce(
        comm,
        [is_seed.sum(), (distance < _FAINT).sum()],
        [rates.max(initial=0), depths.max(initial=0)],
    )
    return Seeds(near > 0, faint > count / 2, growth, depth)
