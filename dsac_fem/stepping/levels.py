"""The last few time levels, and the polynomials through them."""

import ctypes
import functools
import itertools
import math
import operator
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..mesh.numbering import Numbering
from ..mesh.order import VertexOrder, moments
from ..mesh.refinement.carrier import Carrier
from ..runtime.native import address, library

DEPTH = 7


class Levels:
    """φⁿ, φⁿ⁻¹, … and room for a trial φⁿ⁺¹, in the rows of one array that never moves.

    It is a `Variable`. `taus` are the steps between the levels, the last one first.
    """

    def __init__(self, rows: np.ndarray) -> None:
        self.rows, self._views, self._current = rows, list(rows), 0
        self._pointers: dict[tuple[int, range], Any] = {}

    @classmethod
    def of(cls, *past: np.ndarray) -> Self:
        """From the current level back."""
        levels = cls(np.zeros((DEPTH + 1, len(past[0]))))
        for age, values in enumerate(past):
            levels[age][:] = values
        return levels

    def row(self, age: int) -> int:
        """Where the level of that age is. The current one has age 0, and the trial −1."""
        return (self._current - age) % (DEPTH + 1)

    def __getitem__(self, age: int) -> np.ndarray:
        return self._views[(self._current - age) % (DEPTH + 1)]

    def accept(self) -> None:
        self._current = self.row(-1)

    def packed(self, count: int, order: VertexOrder) -> dict[str, np.ndarray]:
        return {str(age): order.gather(self[age]) for age in range(count)}

    def unpacked(self, arrays: Mapping[str, np.ndarray], count: int, order: VertexOrder) -> Self:
        return self.of(*(order.scatter(arrays.get(str(age))) for age in range(count)))

    def carried(self, carry: Carrier, count: int) -> Self:
        return self.of(*(carry(self[age]) for age in range(count)))

    def glimpse(self, carry: Carrier) -> Self:
        return type(self)(carry(self[0])[None])

    def fingerprint(self, numbering: Numbering) -> list[float]:
        return moments(numbering, self[0])

    def shift_to(self, phi: np.ndarray) -> None:
        """Make these values the current level, and move the past along with it."""
        change = phi - self[0]
        for age in range(1, DEPTH):
            self[age][:] += change
        self[0][:] = phi

    def extrapolate(self, tau: float, taus: tuple[float, ...], out: np.ndarray) -> None:
        """The change over a step τ, by the polynomial through the levels that `taus` reach."""
        weights = lagrange_weights(tau, taus)
        levels = self._addresses(range(len(weights) - 1, -1, -1))
        _compiled().sum(len(out), len(weights), levels, address(weights), address(out))

    def misses(self, tau: float, taus: tuple[float, ...], degrees: Sequence[int]) -> np.ndarray:
        """For each degree, the sum of squares of its extrapolation less the trial's change."""
        count = max(degrees) + 2
        weights, squares = np.zeros((len(degrees), count)), np.zeros(len(degrees))
        for row, degree in zip(weights, degrees, strict=True):
            row[-degree - 2 : -1] = lagrange_weights(tau, taus[:degree])
        weights[:, -2:] += 1, -1
        levels, size = self._addresses(range(count - 2, -2, -1)), self.rows.shape[1]
        _compiled().squares(size, count, levels, len(degrees), address(weights), address(squares))
        return squares

    def _addresses(self, ages: range) -> Any:
        if (key := (self._current, ages)) not in self._pointers:
            self._pointers[key] = (ctypes.c_void_p * len(ages))(*(address(self[k]) for k in ages))
        return self._pointers[key]


@functools.cache
def _compiled() -> ctypes.CDLL:
    loaded = library(Path(__file__).with_name("levels.c").read_text("utf-8"))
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
