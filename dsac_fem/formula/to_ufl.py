"""A graph as a UFL expression."""

import operator
from collections.abc import Callable
from typing import Any

import ufl

from .formula import Live
from .graph import Node, fold


def _comparison(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda left, right: ufl.conditional(test(left, right), 1.0, 0.0)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "^": operator.pow, "neg": operator.neg, "abs": abs, "log": ufl.ln,
    "min": ufl.min_value, "max": ufl.max_value, "fmax": ufl.max_value,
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
        if node.op == "variable":
            return ufl.as_ufl(variables[node.value])
        return (_OPERATIONS.get(node.op) or getattr(ufl, node.op))(*args)

    return fold(root, visit)
