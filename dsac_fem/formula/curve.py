"""A function of time that is given as a table, such as a furnace's history."""

import functools
import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

_MANY_SWINGS = 5


class Builtin:
    """A function of ours that a graph calls. Unlike a user's, it leaves the graph a formula."""

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self._function, self._name = function, name

    def __call__(self, *operands: Any) -> Any:
        return self._function(*operands)

    def __repr__(self) -> str:
        return self._name


class Curve(Builtin):
    """Linear between its points, and constant beyond its ends.

    The times do not fall. Where two are equal the curve jumps, and has the later value there.

    Attributes:
        jumps: Those times.
        bounds: Two functions, which give its least and its greatest value between two times.
    """

    def __init__(self, times: np.ndarray, values: np.ndarray) -> None:
        self.times, self.values = times, values
        digest = hashlib.sha256(times.tobytes() + values.tobytes()).hexdigest()
        super().__init__(self._at, f"curve {digest}")
        self.jumps = times[1:][(np.diff(times) == 0) & (np.diff(values) != 0)]
        self.bounds = [
            Builtin(functools.partial(self._extreme, pick), f"{pick.__name__} of {self}")
            for pick in (np.minimum, np.maximum)
        ]

    @functools.cached_property
    def slope(self) -> "Curve":
        """A curve of steps. The slope at a jump is as large as a number can safely be."""
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(np.diff(self.values) / np.diff(self.times)).clip(-1e150, 1e150)
        return Curve(self.times.repeat(2), np.concatenate([[0], slopes.repeat(2), [0]]))

    @functools.cached_property
    def phase(self) -> "Curve | None":
        """If it swings many times by over a hundredth of its range, an angle that counts those."""
        falls = np.diff(self.values) < 0
        if (falls[1:] & ~falls[:-1]).sum() < _MANY_SWINGS:  # most tables need no slow import
            return None
        from scipy.signal import find_peaks

        peaks = find_peaks(self.values, prominence=np.ptp(self.values) / 100)[0]
        times = np.unique(self.times[peaks])
        return (
            Curve(times, 2 * np.pi * np.arange(len(times))) if len(times) >= _MANY_SWINGS else None
        )

    @functools.cached_property
    def stops(self) -> np.ndarray:
        """Its jumps; and if it swings many times its sharp corners, whose errors would add up."""
        if self.phase is None:
            return self.jumps
        spans = np.diff(self.times)
        slopes = np.diff(self.values) / np.where(spans > 0, spans, np.inf)
        is_sharp = np.abs(np.diff(slopes)) > np.abs(slopes).max() / 4
        return np.union1d(self.jumps, self.times[1:-1][is_sharp])

    def _at(self, t: Any) -> Any:
        return np.interp(t, self.times, self.values)

    def _extreme(self, pick: np.ufunc, start: Any, end: Any) -> Any:
        found = pick(self._at(start), self._at(end))
        first, last = np.searchsorted(self.times, start), np.searchsorted(self.times, end, "right")
        if not np.ndim(found):
            return pick.reduce(self.values[first:last], initial=found)
        between = pick.reduceat(np.append(self.values, 0), np.ravel([first, last], "F"))[::2]
        return np.where(first < last, pick(found, between), found)
