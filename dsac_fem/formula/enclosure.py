"""Interval arithmetic: graphs that bound a graph, while some of its variables range over intervals.

The bounds hold up to rounding, and pass over values that are not a number. They are wider than the
true range where a variable is used twice, but close in on it as the intervals shrink. A Python
function cannot be bounded, and is taken at the middle of its intervals.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from .curve import Curve
from .derivative import derivative
from .graph import (
    Node,
    apply,
    as_node,
    call,
    constant,
    fold,
    in_order,
    rebuilt,
    substitute,
    variable,
)


class Interval(NamedTuple):
    low: Any
    high: Any


_ZERO, _ONE = constant(0), constant(1)
_ANYTHING = Interval(constant(-math.inf), constant(math.inf))


def ends_of(name: str) -> tuple[str, str]:
    """The variables that stand for the two ends of a variable's interval."""
    return f"{name} low", f"{name} high"


def enclosed(root: Node, ranging: Iterable[str]) -> Interval:
    """The graphs of the two bounds, in the `ends_of` the ranging variables and in the others."""
    ranging = frozenset(ranging)

    def visit(node: Node, args: list[Interval]) -> Interval:
        if node.variables.isdisjoint(ranging):
            return Interval(node, node)
        if node.op == "variable":
            return Interval(*map(variable, ends_of(node.value)))
        if isinstance(node.value, Curve):
            return Interval(*(call(bound, *args[0]) for bound in node.value.bounds))
        if node.op == "call" or all(map(_is_point, args)):
            value = rebuilt(node, [u.low if _is_point(u) else (u.low + u.high) / 2 for u in args])
            return Interval(value, value)
        return Interval(*map(as_node, _RULES[node.op](*args)))

    return fold(root, visit)


def slopes(root: Node, name: str, ranging: Iterable[str]) -> Interval:
    """Bounds on the derivative in one of the ranging variables. A jump has an infinite one."""
    return enclosed(derivative(root, name, counts_jumps=True), ranging)


def unwound(root: Node, ranging: Iterable[str]) -> Node:
    """The same function. Waves in whole multiples of an angle take it with its cut turned away."""
    middles = {name: sum(map(variable, ends_of(name))) / 2 for name in ranging}

    def replaced(graph: Node, old: Node, new: Node) -> Node:
        return fold(graph, lambda node, args: new if node is old else rebuilt(node, args))

    def visit(node: Node, args: list[Node]) -> Node:
        for angle in in_order(args) if node.op in ("sin", "cos") else ():
            if angle.op == "atan2":
                factor = derivative(replaced(args[0], angle, variable(" ")), " ", True)
                if factor.op == "number" and factor.value.is_integer():
                    y, x = angle.args
                    side = apply("where", substitute(x, middles) < 0, -1, 1)
                    turned = apply("atan2", side * y, side * x) + (1 - side) * (math.pi / 2)
                    args = [replaced(args[0], angle, turned)]
        return rebuilt(node, args)

    return fold(root, visit)


def times(a: Node, b: Node) -> Node:
    """The product, in which zero times infinity is zero."""
    return _or_zero(a * b)


def _is_point(u: Interval) -> bool:
    return u.low is u.high


def _distinct(values: Iterable[Any]) -> list[Node]:
    return [*{id(node): node for node in map(as_node, values)}.values()]


def _hull(*values: Any) -> Interval:
    nodes = _distinct(values)
    return Interval(
        *(functools.reduce(functools.partial(apply, op), nodes) for op in ("fmin", "fmax"))
    )


def _or_zero(value: Node) -> Node:
    return apply("where", value == value, value, 0)


def _either(condition: Node, first: Interval, second: Interval) -> Interval:
    if condition.op == "number":
        return first if condition.value else second
    return Interval(*(apply("where", condition, a, b) for a, b in zip(first, second, strict=True)))


def _rising(op: str) -> Callable[..., Interval]:
    return lambda *args: Interval(*(apply(op, *ends) for ends in zip(*args, strict=True)))


def _from_zero(u: Interval) -> Interval:
    return _rising("max")(u, Interval(_ZERO, _ZERO))


def _negative(u: Interval) -> Interval:
    return Interval(-u.high, -u.low)


def _magnitude(u: Interval) -> Interval:
    least = apply("max", apply("max", u.low, -u.high), 0)
    return Interval(least, apply("max", u.high, -u.low))


def _has_zero(u: Interval) -> Node:
    return (u.low <= 0) * (u.high >= 0)


def _product(u: Interval, v: Interval) -> Interval:
    for factor, other in (u, v), (v, u):
        if _is_point(factor) and factor.low.op == "number" and 0 < abs(factor.low.value) < math.inf:
            ends = [factor.low * end for end in other]
            return Interval(*(ends if factor.low.value > 0 else ends[::-1]))
    products = (a * b for a in _distinct(u) for b in _distinct(v))
    return Interval(*map(_or_zero, _hull(*products)))


def _reciprocal(u: Interval) -> Interval:
    if _is_point(u):
        return Interval(value := 1 / u.low, value)
    low = apply("where", (u.low < 0) * (u.high >= 0), -math.inf, 1 / (u.high + 0))
    return Interval(low, apply("where", (u.low <= 0) * (u.high > 0), math.inf, 1 / (u.low + 0)))


def _power(u: Interval, v: Interval) -> Interval:
    if _is_point(v) and v.low.op == "number" and v.low.value.is_integer():
        power = abs(v.low.value)
        found = Interval(*(end**power for end in (u if power % 2 else _magnitude(u))))
        return _reciprocal(found) if v.low.value < 0 else found
    bases = _distinct(u)
    if not _is_point(u):
        bases.append(apply("where", _has_zero(u), 0, u.low))
        bases.append(apply("where", _has_zero(u) * (u.low < 0), -0.0, u.low))
    found = _hull(*(base**exponent for base in bases for exponent in _distinct(v)))
    return found if _is_point(v) else _either((u.low < 0) * (v.low < v.high), _ANYTHING, found)


def _wave(op: str, slope: Callable[[Node], Node]) -> Callable[[Interval], Interval]:
    def rule(u: Interval) -> Interval:
        def turns(is_first: Node, is_last: Node) -> Node:
            width = u.high - u.low
            within = apply("where", width > math.pi, is_first + is_last, is_first * is_last)
            return apply("where", width < 2 * math.pi, within, 1)

        (first, last), ends = map(slope, u), _hull(*(apply(op, end) for end in u))
        low = apply("where", turns(first <= 0, last >= 0), -1, ends.low)
        return Interval(low, apply("where", turns(first >= 0, last <= 0), 1, ends.high))

    return rule


def _tangent(u: Interval) -> Interval:
    is_smooth = (u.high - u.low < math.pi) * (apply("cos", u.low) * apply("cos", u.high) > 0)
    return _either(is_smooth, _rising("tan")(u), _ANYTHING)


def _angle(y: Interval, x: Interval) -> Interval:
    corners = _hull(*(apply("atan2", a, b) for a in y for b in x))
    return _either(_has_zero(y) * (x.low <= 0), _hull(-math.pi, math.pi), corners)


def _less(op: str, u: Interval, v: Interval) -> Interval:
    return Interval(apply(op, u.high, v.low), apply(op, u.low, v.high))


def _equal(u: Interval, v: Interval) -> Interval:
    return _rising("*")(_less("<=", u, v), _less("<=", v, u))


def _where(condition: Interval, u: Interval, v: Interval) -> Interval:
    if _is_point(condition):
        return _either(condition.low, u, v)
    is_zero = _equal(condition, Interval(_ZERO, _ZERO))
    return _either(is_zero.high, _either(is_zero.low, v, _hull(*u, *v)), u)


_RULES: dict[str, Callable[..., Interval]] = {
    **{
        op: _rising(op)
        for op in ("+", "min", "max", "fmin", "fmax", "exp", "sinh", "tanh", "atan", "sign")
    },
    "sqrt": lambda u: _rising("sqrt")(_from_zero(u)),
    "log": lambda u: _rising("log")(_from_zero(u)),
    "neg": _negative,
    "-": lambda u, v: Interval(u.low - v.high, u.high - v.low),
    "*": _product,
    "/": lambda u, v: _product(u, _reciprocal(v)),
    "^": _power,
    "abs": _magnitude,
    "cosh": lambda u: _rising("cosh")(_magnitude(u)),
    "sin": _wave("sin", lambda u: apply("cos", u)),
    "cos": _wave("cos", lambda u: -apply("sin", u)),
    "tan": _tangent,
    "atan2": _angle,
    "<": lambda u, v: _less("<", u, v),
    "<=": lambda u, v: _less("<=", u, v),
    ">": lambda u, v: _less("<", v, u),
    ">=": lambda u, v: _less("<=", v, u),
    "==": _equal,
    "!=": lambda u, v: Interval(*(_ONE - end for end in _equal(u, v)[::-1])),
    "where": _where,
}
