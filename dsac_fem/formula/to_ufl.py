"""A graph as a UFL expression."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from .curve import Curve
from .formula import Live
from .graph import Node, fold


def _comparison(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda left, right: ufl.conditional(test(left, right), 1.0, 0.0)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "^": operator.pow, "neg": operator.neg, "abs": abs, "log": ufl.ln,
    "min": ufl.min_value, "max": ufl.max_value, "fmin": ufl.min_value, "fmax": ufl.max_value,
    "<": _comparison(ufl.lt), "<=": _comparison(ufl.le), "==": _comparison(ufl.eq),
    ">": _comparison(ufl.gt), ">=": _comparison(ufl.ge), "!=": _comparison(ufl.ne),
    "where": lambda test, yes, no: ufl.conditional(ufl.ne(test, 0), yes, no),
}  # fmt: skip


def to_ufl(root: Node, **variables: Any) -> Any:
    def visit(node: Node, args: list[Any]) -> Any:
        if node.op == "number":
            return ufl.as_ufl(node.value)
        if isinstance(node.value, Live):
            return node.value.function
        if isinstance(node.value, Curve):
            return _piece(node.value, args[0], -1, len(node.value.times))
        if node.op == "variable":
            return ufl.as_ufl(variables[node.value])
        return (_OPERATIONS.get(node.op) or getattr(ufl, node.op))(*args)

    return fold(root, visit)


def _piece(curve: Curve, t: Any, first: int, last: int) -> Any:
    """The curve between two of its points, by halving. Beyond its ends it has one more each."""
    if last - first > 1:
        halves = first, (middle := (first + last) // 2), last
        before, after = _piece(curve, t, *halves[:2]), _piece(curve, t, *halves[1:])
        return ufl.conditional(ufl.lt(t, float(curve.times[middle])), before, after)
    start, end = max(first, 0), min(last, len(curve.times) - 1)
    time, value, span = curve.times[start], curve.values[start], np.ptp(curve.times[[start, end]])
    slope = (curve.values[end] - value) / span if span else 0.0
    return ufl.as_ufl(float(value) + float(slope) * (t - float(time)))
