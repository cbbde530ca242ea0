"""Symbolic differentiation. SymPy would double the start-up time of a small case."""

from collections.abc import Callable

from .graph import COMPARISONS, Node, apply, constant, fold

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
    "sign": lambda u, f: _ZERO,
}


def derivative(root: Node, name: str) -> Node:
    """d root / d name. Jumps count as flat."""

    def visit(node: Node, slopes: list[Node]) -> Node:
        if name not in node.variables or node.op in COMPARISONS:
            return _ZERO
        if node.op == "variable":
            return _ONE
        if node.op == "where":
            return apply("where", node.args[0], *slopes[1:])
        if node.op in _SLOPES:
            return _times(_SLOPES[node.op](node.args[0], node), slopes[0])
        return _of_binary(node, *slopes)

    return fold(root, visit)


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
