"""The last few time levels, and the polynomials through them."""

import ctypes
import functools
import itertools
import math
import operator
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..runtime.native import address, library

DEPTH = 7


class Levels:
    """φⁿ, φⁿ⁻¹, … and room for a trial φⁿ⁺¹, in the rows of one array that never moves."""

    def __init__(self, size: int) -> None:
        self.rows = np.zeros((DEPTH + 1, size))
        self._views = list(self.rows)
        self.taus: tuple[float, ...] = ()  # the steps between the levels, the last one first
        self._current = 0

    def row(self, age: int) -> int:
        """Where the level of that age is. The current one has age 0, and the trial −1."""
        return (self._current - age) % len(self.rows)

    def __getitem__(self, age: int) -> np.ndarray:
        return self._views[(self._current - age) % (DEPTH + 1)]

    @classmethod
    def of(cls, past: Sequence[np.ndarray], taus: tuple[float, ...] = ()) -> Self:
        """The levels from the current one back."""
        levels = cls(len(past[0]))
        levels.taus = taus
        for age, values in enumerate(past):
            levels[age][:] = values
        return levels

    def accept(self, tau: float) -> None:
        self._current = self.row(-1)
        self.taus = (tau, *self.taus[: DEPTH - 2])

    def shift_to(self, phi: np.ndarray) -> None:
        """Make these values the current level, and move the past along with it."""
        change = phi - self[0]
        for age in range(1, len(self.taus) + 1):
            self[age][:] += change
        self[0][:] = phi

    def extrapolate(self, tau: float, degree: int, out: np.ndarray) -> None:
        """The change of φ over a step τ, by the polynomial of that degree through the levels."""
        weights = lagrange_weights(tau, self.taus[:degree])
        levels = self._addresses(range(len(weights) - 1, -1, -1))
        _compiled().sum(len(out), len(weights), levels, address(weights), address(out))

    def misses(self, tau: float, degrees: Sequence[int]) -> np.ndarray:
        """For each degree, the sum of squares of its extrapolation less the trial's change."""
        count = max(degrees) + 2
        weights, squares = np.zeros((len(degrees), count)), np.zeros(len(degrees))
        for row, degree in zip(weights, degrees, strict=True):
            row[-degree - 2 : -1] = lagrange_weights(tau, self.taus[:degree])
        weights[:, -2:] += 1, -1
        levels, size = self._addresses(range(count - 2, -2, -1)), self.rows.shape[1]
        _compiled().squares(size, count, levels, len(degrees), address(weights), address(squares))
        return squares

    def _addresses(self, ages: range) -> Any:
        return (ctypes.c_void_p * len(ages))(*(address(self[age]) for age in ages))


@functools.cache
def _compiled() -> ctypes.CDLL:
    loaded = library(Path(__file__).with_name("levels.c").read_text())
    count, array = ctypes.c_long, ctypes.c_void_p
    loaded.sum.argtypes = [count, count, array, array, array]
    loaded.squares.argtypes = [count, count, array, count, array, array]
    return loaded


@functools.lru_cache(maxsize=64)
def lagrange_weights(tau: float, taus: tuple[float, ...]) -> np.ndarray:
    """The weights of the levels in the extrapolated change, the oldest level first."""
    times = [*itertools.accumulate(taus, operator.sub, initial=0.0)][::-1]
    weights = np.ones(len(times))
    for i, own in enumerate(times):
        gaps = [own - other for j, other in enumerate(times) if j != i]
        ahead = [tau - other for j, other in enumerate(times) if j != i]
        weights[i] = math.prod(map(operator.truediv, ahead, gaps)) if all(gaps) else math.inf
    weights[-1] -= 1
    return weights


@functools.lru_cache(maxsize=64)
def amplification(tau: float, taus: tuple[float, ...]) -> float:
    return float(np.abs(lagrange_weights(tau, taus)).sum())


def change_weights(tau: Any, taus: tuple[Any, ...]) -> tuple[Any, Any]:
    """The line or parabola through the levels changes over τ by these times their two changes."""
    if len(taus) < 2:
        return tau / taus[0] if taus else 0.0, 0.0
    curve = tau * (tau + taus[0]) / (taus[0] + taus[1])
    return (tau + curve) / taus[0], -curve / taus[1]
