"""The graph of a Python function, where that is sure to be the same function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .graph import COMPARISONS, OPERATIONS, Node, as_node, fold, in_order, variable

_POINTS, _TIMES = 512, 6
_EXACT = OPERATIONS | {"^": np.power}  # as the function itself works them out
# On truth values, NumPy's result is as on 0 and 1, and is a truth value again.
_LOGICAL = {"*", "min", "max", "abs", "where"}


def traced(function: Callable[..., Any], parameters: tuple[str, ...]) -> Node | None:
    """Of a function of some of phi, x and t. None if it does anything that formulas do not."""
    graph = recorded(function, parameters)
    if graph is None or _does_arithmetic_on_truth(graph):
        return None
    values = _telling_values(graph)
    times = np.random.default_rng(1).choice(values, _TIMES if "t" in parameters else 1)
    points = np.random.default_rng(2).choice(values, (4, _POINTS))
    return graph if all(agrees(function, parameters, graph, points, t) for t in times) else None


def recorded(function: Callable[..., Any], parameters: tuple[str, ...]) -> Node | None:
    """What the function does to symbols, which need not be what it does to arrays."""
    x = np.empty(3, object)
    x[0], x[1], x[2] = map(variable, "xyz")
    symbols = {"phi": variable("phi"), "x": x, "t": variable("t")}
    try:
        return as_node(function(*(symbols[name] for name in parameters)))
    except Exception:
        return None


def agrees(
    function: Callable[..., Any],
    parameters: tuple[str, ...],
    graph: Node,
    points: np.ndarray,
    t: float,
) -> bool:
    """Whether both give the same values. The rows of `points` are phi, x, y and z."""
    given = {"phi": points[0].copy(), "x": points[1:].copy(), "t": float(t)}
    values = dict(zip(("phi", "x", "y", "z", "t"), [*points, np.float64(t)], strict=True))

    def visit(node: Node, args: list[Any]) -> Any:
        if args:
            return _EXACT[node.op](*args)
        return values[node.value] if node.op == "variable" else np.float64(node.value)

    with np.errstate(all="ignore"):
        expected = np.broadcast_to(fold(graph, visit), points.shape[1:])
        try:
            found = np.asarray(function(*(given[name] for name in parameters)))
        except Exception:  # as 1 / t does at 0; there is then nothing to differ from
            return True
        if found.dtype.kind == "c":  # a root of a negative time
            return t < 0
        if found.dtype.kind not in "fiub" or found.shape not in ((), expected.shape):
            return False
        sizes = np.abs(expected[np.isfinite(expected)])
        slack = 1e-13 * np.median(sizes) if len(sizes) else 0
        return np.allclose(found, expected, rtol=1e-10, atol=slack, equal_nan=True)


def _does_arithmetic_on_truth(graph: Node) -> bool:
    """In NumPy True + True is True, and in a formula it is 2."""
    truths: set[int] = set()
    for node in in_order([graph]):
        operands = node.args[1:] if node.op == "where" else node.args
        is_on_truths = bool(operands) and all(id(arg) in truths for arg in operands)
        if node.op in COMPARISONS or (is_on_truths and node.op in _LOGICAL):
            truths.add(id(node))
        elif is_on_truths and node.op not in (
            "/",
            "-",
            "neg",
        ):  # NumPy has no other meaning for those
            return True
    return False


def _telling_values(graph: Node) -> np.ndarray:
    """The numbers in the graph, those between and beside them, and some of every size."""
    numbers = [node.value for node in in_order([graph]) if node.op == "number"]
    own = np.unique([0, 1, -1, *filter(np.isfinite, numbers)])
    sizes = 10.0 ** np.arange(-9, 7)
    between = [(own[1:] + own[:-1]) / 2, 1.01 * own, 0.99 * own]
    return np.concatenate([own, *between, 1.3 * sizes, -0.7 * sizes, np.linspace(-1.1, 1.1, 60)])
