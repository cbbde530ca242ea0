"""Bounds on the values of graphs, while some of their variables range over intervals.

They hold up to rounding, and pass over values that are not a number. They are wider than the true
range where a variable is used twice, but close in on it as the intervals shrink.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .graph import OPERATIONS, Node, in_order


class Interval(NamedTuple):
    low: Any
    high: Any


_ANYTHING = Interval(-np.inf, np.inf)


class Enclosure:
    """What the `fixed` values settle is worked out once."""

    def __init__(self, roots: Sequence[Node], fixed: Mapping[str, Any]) -> None:
        self._roots, self._known = roots, dict[int, Any]()
        nodes = in_order(roots)
        self._open = [node for node in nodes if not node.variables <= fixed.keys()]
        _evaluate([node for node in nodes if node.variables <= fixed.keys()], fixed, self._known)
        needed = {id(arg) for node in self._open for arg in node.args} | {*map(id, roots)}
        self._known = {key: value for key, value in self._known.items() if key in needed}

    def __call__(self, values: Mapping[str, Any]) -> list[Interval]:
        """Each of the other variables is an `Interval`, a number or an array."""
        found = dict(self._known)
        _evaluate(self._open, values, found)
        return [_interval(found[id(root)]) for root in self._roots]


def _evaluate(nodes: list[Node], values: Mapping[str, Any], found: dict[int, Any]) -> None:
    with np.errstate(all="ignore"):
        for node in nodes:
            args = [found[id(arg)] for arg in node.args]
            if not args:
                value = values[node.value] if node.op == "variable" else np.float64(node.value)
            elif not any(isinstance(arg, Interval) for arg in args):
                value = (node.value if node.op == "call" else OPERATIONS[node.op])(*args)
            else:
                low, high = _RULES[node.op](*map(_interval, args))
                value = Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf))
            found[id(node)] = value


def _interval(value: Any) -> Interval:
    return value if isinstance(value, Interval) else Interval(value, value)


def _hull(*values: Any) -> Interval:
    return Interval(functools.reduce(np.fmin, values), functools.reduce(np.fmax, values))


def _either(condition: Any, first: Interval, second: Interval) -> Interval:
    return Interval(*(np.where(condition, a, b) for a, b in zip(first, second, strict=True)))


def _rising(function: Callable[..., Any]) -> Callable[..., Interval]:
    return lambda *args: Interval(*(function(*ends) for ends in zip(*args, strict=True)))


def _even(function: Callable[..., Any]) -> Callable[[Interval], Interval]:
    return lambda u: _hull(function(u.low), function(u.high), function(np.clip(0.0, *u)))


def _product(u: Interval, v: Interval) -> Interval:
    return _hull(*(np.where((a == 0) | (b == 0), 0.0, a * b) for a in u for b in v))


def _power(u: Interval, v: Interval) -> Interval:
    has_zero = (u.low <= 0) & (u.high >= 0)
    zeros = np.where(has_zero, 0.0, np.nan), np.where(has_zero & (u.low < 0), -0.0, np.nan)
    found = _hull(*(np.power(base, exponent) for base in (*u, *zeros) for exponent in v))
    return _either((u.low < 0) & (v.low < v.high), _ANYTHING, found)


def _passes(u: Interval, angle: float, period: float) -> Any:
    return np.ceil((u.low - angle) / period) <= np.floor((u.high - angle) / period)


def _wave(function: Callable[..., Any], crest: float) -> Callable[[Interval], Interval]:
    return lambda u: _hull(
        *map(function, u),
        np.where(_passes(u, crest, 2 * np.pi), 1.0, np.nan),
        np.where(_passes(u, crest + np.pi, 2 * np.pi), -1.0, np.nan),
    )


def _angle(y: Interval, x: Interval) -> Interval:
    meets_cut = (y.low <= 0) & (y.high >= 0) & (x.low <= 0)
    corners = _hull(*(np.arctan2(a, b) for a in y for b in x))
    return _either(meets_cut, Interval(-np.pi, np.pi), corners)


def _less(test: Callable[..., Any], u: Interval, v: Interval) -> Interval:
    return Interval(test(u.high, v.low) * 1.0, test(u.low, v.high) * 1.0)


def _equal(u: Interval, v: Interval) -> Interval:
    return _product(_less(np.less_equal, u, v), _less(np.less_equal, v, u))


def _where(condition: Interval, u: Interval, v: Interval) -> Interval:
    is_zero = _equal(condition, Interval(0.0, 0.0))
    return _either(is_zero.high == 0, u, _either(is_zero.low == 1, v, _hull(*u, *v)))


_RULES: dict[str, Callable[..., Interval]] = {
    **{
        name: _rising(OPERATIONS[name])
        for name in ("+", "min", "max", "fmax", "exp", "sinh", "tanh", "atan", "sign")
    },
    "sqrt": _rising(lambda u: np.sqrt(np.maximum(u, 0))),
    "log": _rising(lambda u: np.log(np.maximum(u, 0))),
    "neg": lambda u: Interval(-u.high, -u.low),
    "-": lambda u, v: Interval(u.low - v.high, u.high - v.low),
    "*": _product,
    "/": lambda u, v: _product(u, _power(v, Interval(-1.0, -1.0))),
    "^": _power,
    "abs": _even(np.absolute),
    "cosh": _even(np.cosh),
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tan": lambda u: _either(_passes(u, np.pi / 2, np.pi), _ANYTHING, _rising(np.tan)(u)),
    "atan2": _angle,
    "<": lambda u, v: _less(np.less, u, v),
    "<=": lambda u, v: _less(np.less_equal, u, v),
    ">": lambda u, v: _less(np.less, v, u),
    ">=": lambda u, v: _less(np.less_equal, v, u),
    "==": _equal,
    "!=": lambda u, v: Interval(*(1 - end for end in _equal(u, v)[::-1])),
    "where": _where,
    "call": lambda *args: _ANYTHING,
}
