"""Symbolic differentiation. SymPy would double the start-up time of a small case."""

import math
from collections.abc import Callable

from .curve import Curve
from .graph import COMPARISONS, Node, apply, call, constant, fold

_ZERO, _ONE = constant(0), constant(1)

# f′(u), from u and f(u)
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "neg": lambda u, f: constant(-1),
    "sin": lambda u, f: apply("cos", u),
    "cos": lambda u, f: _times(constant(-1), apply("sin", u)),
    "tan": lambda u, f: 1 + f**2,
    "atan": lambda u, f: 1 / (1 + u**2),
    "sinh": lambda u, f: apply("cosh", u),
    "cosh": lambda u, f: apply("sinh", u),
    "tanh": lambda u, f: 1 - f**2,
    "exp": lambda u, f: f,
    "log": lambda u, f: 1 / u,
    "sqrt": lambda u, f: 0.5 / f,
    "abs": lambda u, f: apply("sign", u),
}


def derivative(root: Node, name: str, counts_jumps: bool = False) -> Node:
    """d root / d name. A Python function counts as flat, and so does a jump unless it is counted.

    Its slope is then infinite, which is of use only to interval arithmetic.
    """

    def visit(node: Node, slopes: list[Node]) -> Node:
        if name not in node.variables or node.is_python:
            return _ZERO
        if node.op == "variable":
            return _ONE
        jump = _jump(node, slopes) if counts_jumps else _ZERO
        if node.op in (*COMPARISONS, "sign"):
            return jump
        if node.op == "where":
            is_flat = all(slope.is_number(0) for slope in slopes[1:])
            return _plus(_ZERO if is_flat else apply("where", node.args[0], *slopes[1:]), jump)
        if isinstance(node.value, Curve):
            return _times(call(node.value.slope, *node.args), slopes[0])
        if node.op in _SLOPES:
            return _times(_SLOPES[node.op](node.args[0], node), slopes[0])
        return _plus(_of_binary(node, *slopes), jump)

    return fold(root, visit)


def _jump(node: Node, slopes: list[Node]) -> Node:
    """The infinite part of the node's slope, with its sign."""

    def at_zero(u: Node, slope: Node) -> Node:
        return _times(apply("where", u == 0, math.inf, 0), slope)

    u, *others = node.args
    if node.op == "sign":
        return at_zero(u, slopes[0])
    if node.op == "where":
        return at_zero(u, _times(slopes[0], apply("sign", u) * (others[0] - others[1])))
    if node.op == "atan2":
        return at_zero(u, _times(slopes[0], others[0] < 0))
    if node.op not in COMPARISONS:
        return _ZERO
    rise = at_zero(u - others[0], _minus(*slopes))
    fall = _times(constant(-1), rise)
    return rise if ">" in node.op else fall if "<" in node.op else _plus(rise, fall)


def _of_binary(node: Node, du: Node, dv: Node) -> Node:
    u, v = node.args
    match node.op:
        case "+":
            return _plus(du, dv)
        case "-":
            return _minus(du, dv)
        case "*":
            return _plus(_times(du, v), _times(u, dv))
        case "/":
            return _times(_minus(du, _times(node, dv)), 1 / v)
        case "^" if dv.is_number(0):
            lower = u if v.is_number(2) else u ** (v - 1)
            return _times(_times(v, lower), du)
        case "^":
            return _times(node, _plus(_times(dv, apply("log", u)), _times(du, v / u)))
        case "atan2":
            return _times(_minus(_times(v, du), _times(u, dv)), 1 / (u**2 + v**2))
        case "min":
            return apply("where", u <= v, du, dv)
        case _:
            return apply("where", u >= v, du, dv)


def _plus(u: Node, v: Node) -> Node:
    return v if u.is_number(0) else u if v.is_number(0) else u + v


def _minus(u: Node, v: Node) -> Node:
    return _times(constant(-1), v) if u.is_number(0) else u if v.is_number(0) else u - v


def _times(u: Node, v: Node) -> Node:
    """The product, with its numerical factors gathered in front."""
    (a, u), (b, v) = _factor(u), _factor(v)
    if a == 0 or b == 0:
        return _ZERO
    rest = v if u.is_number(1) else u if v.is_number(1) else u * v
    return rest if a * b == 1 else a * b * rest


def _factor(node: Node) -> tuple[float, Node]:
    if node.op == "number":
        return node.value, _ONE
    if node.op == "*" and node.args[0].op == "number":
        return node.args[0].value, node.args[1]
    return 1.0, node
