"""The graph of a formula, in which equal subexpressions are one node."""

import math
import numbers
import weakref
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any

import numpy as np

from .curve import Builtin

WHOLE_POWERS = range(1, 9)  # that are worked out as products


def _comparison(test: np.ufunc) -> Callable[..., Any]:
    return lambda left, right: test(left, right) * 1.0


def _power(base: Any, exponent: Any) -> Any:
    # NumPy's general power is many times slower than a few products.
    if isinstance(exponent, float):
        if exponent in WHOLE_POWERS:
            return base if exponent == 1 else _power(base, exponent - 1) * base
        if exponent == 0.5:
            return np.sqrt(base)
        return np.power(base, exponent)
    return np.where(exponent == 0.5, np.sqrt(base), np.power(base, exponent))  # they differ at −∞


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "atan": np.arctan, "atan2": np.arctan2,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "exp": np.exp, "log": np.log,
    "sqrt": np.sqrt, "abs": np.absolute, "sign": np.sign, "min": np.minimum, "max": np.maximum,
    "where": np.where,
}  # fmt: skip
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "neg": np.negative}
COMPARISONS: dict[str, Any] = {
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "==": np.equal, "!=": np.not_equal,
}  # fmt: skip
OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    **_ARITHMETIC,
    **{symbol: _comparison(test) for symbol, test in COMPARISONS.items()},
    "^": _power,
    "fmax": np.fmax,
    "fmin": np.fmin,
}
_NUMPY_NAMES = {
    function: name
    for name, function in {**FUNCTIONS, **_ARITHMETIC, **COMPARISONS, "^": np.power}.items()
}


class Node(np.lib.mixins.NDArrayOperatorsMixin):
    """An operation on other nodes, a "number" or a "variable". Build it with the functions below.

    It takes part in NumPy arithmetic, so calling a Python function on it records that function.
    """

    __hash__ = object.__hash__  # equal graphs are one object

    def __init__(self, op: str, args: tuple["Node", ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        self.terms, self.calls = 1, self.is_python
        self.variables: frozenset[str] = frozenset([value] if op == "variable" else [])
        for arg in args:
            self.terms += arg.terms
            self.calls |= arg.calls
            self.variables |= arg.variables

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        if ufunc is np.square:
            return apply("^", inputs[0], 2)
        if ufunc is np.log1p:
            return apply("log", 1 + inputs[0])
        return apply(_NUMPY_NAMES[ufunc], *inputs) if ufunc in _NUMPY_NAMES else NotImplemented

    def __add__(self, other: Any) -> Any:  # the way through NumPy takes several times as long
        return apply("+", self, other)

    def __sub__(self, other: Any) -> Any:
        return apply("-", self, other)

    def __mul__(self, other: Any) -> Any:
        return apply("*", self, other)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return apply("where", *args) if function is np.where else NotImplemented

    def __bool__(self) -> bool:
        raise TypeError("a formula is neither true nor false; use numpy.where")

    @property
    def is_python(self) -> bool:
        """Whether it is the call of a Python function, into which nothing can look."""
        return self.op == "call" and not isinstance(self.value, Builtin)

    def is_number(self, value: float) -> bool:
        return self.op == "number" and self.value == value


_NODES: weakref.WeakValueDictionary[tuple[Any, ...], Node] = weakref.WeakValueDictionary()


def _node(op: str, args: tuple[Node, ...] = (), value: Any = None) -> Node:
    is_python = op == "call" and not isinstance(value, Builtin)
    key = (op, id(value) if is_python else repr(value), *map(id, args))
    if (node := _NODES.get(key)) is None:
        node = _NODES[key] = Node(op, args, value)
    return node


def constant(value: float) -> Node:
    return _node("number", value=float(value))


def variable(name: str) -> Node:
    return _node("variable", value=name)


def call(function: Callable[..., Any], *operands: Node) -> Node:
    """A NumPy function that has no graph."""
    return _node("call", operands, function)


def as_node(operand: Any) -> Node:
    if isinstance(operand, Node):
        return operand
    if not isinstance(operand, numbers.Real):
        raise TypeError(f"{type(operand).__name__} is not a number")
    return constant(float(operand))


def apply(op: str, *operands: Any) -> Node:
    """The operation on the operands. On numbers alone, it is done at once."""
    args = tuple(map(as_node, operands))
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[op](*(np.float64(arg.value) for arg in args)))
    return _node(op, args)


def is_non_finite(node: Node) -> bool:
    return node.op == "number" and not math.isfinite(node.value)


def in_order(roots: Iterable[Node]) -> list[Node]:
    """Every node once, after its arguments. No recursion: a long sum is a deep graph."""
    ordered: list[Node] = []
    seen: set[int] = set()
    stack = [(root, False) for root in roots]
    while stack:
        node, ready = stack.pop()
        if ready:
            ordered.append(node)
        elif id(node) not in seen:
            seen.add(id(node))
            stack.append((node, True))
            for arg in reversed(node.args):
                stack.append((arg, False))
    return ordered


def fold[T](root: Node, visit: Callable[[Node, list[T]], T]) -> T:
    """Call `visit` on each node, with what it returned for the node's arguments."""
    results: dict[int, T] = {}
    for node in in_order([root]):
        results[id(node)] = visit(node, [results[id(arg)] for arg in node.args])
    return results[id(root)]


def rebuilt(node: Node, args: list[Node]) -> Node:
    """With these arguments in place of its own."""
    if node.op == "call":
        if not node.is_python and all(arg.op == "number" for arg in args):
            return constant(node.value(*(arg.value for arg in args)))
        return call(node.value, *args)
    return apply(node.op, *args) if args else node


def substitute(root: Node, values: Mapping[str, Node | float]) -> Node:
    def visit(node: Node, args: list[Node]) -> Node:
        if node.op == "variable":
            return as_node(values.get(node.value, node))
        return rebuilt(node, args)

    return fold(root, visit)


def parametrised(root: Node, prefix: str) -> tuple[Node, dict[str, float]]:
    """The graph with a variable for each use of a number, and their values.

    Graphs that differ in their numbers alone then compile to the same code.
    """
    values: dict[str, float] = {}

    def freed(node: Node) -> Node:
        if node.op != "number":
            return node
        values[name := f"{prefix} {len(values)}"] = node.value
        return variable(name)

    def visit(node: Node, args: list[Node]) -> Node:
        if node.op == "^" and args[1].op == "number" and args[1].value in (0.5, *WHOLE_POWERS):
            return apply("^", *args)
        return _node(node.op, tuple(map(freed, args)), node.value) if args else node

    return freed(fold(root, visit)), values


def hoisted(root: Node, kept: Set[str], parts: dict[str, Node], prefix: str) -> Node:
    """The graph with a variable for each largest part that uses none of the `kept` variables.

    The parts are added to `parts`, by the names of those variables. Plain numbers stay.
    """

    def named(node: Node) -> Node:
        name = next((k for k, part in parts.items() if part is node), f"{prefix} {len(parts)}")
        parts[name] = node
        return variable(name)

    def is_part(node: Node) -> bool:
        return node.op != "number" and node.variables.isdisjoint(kept)

    def visit(node: Node, args: list[Node]) -> Node:
        if is_part(node) or not args:
            return node
        lifted = (
            named(old) if is_part(old) else new for old, new in zip(node.args, args, strict=True)
        )
        return _node(node.op, tuple(lifted), node.value)

    return named(root) if is_part(root) else fold(root, visit)


def has_calls(root: Node, of: str | None = None) -> bool:
    """Whether it calls a Python function; one that depends on `of`, if that is given."""
    if of is None or not root.calls:
        return root.calls
    return any(node.is_python and of in node.variables for node in in_order([root]))
