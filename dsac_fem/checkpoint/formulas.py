"""A model's formulas in a checkpoint, and whether others are the same functions.

A formula may be respelt. So two are compared by their values, at and between all the numbers that
either of them names, which is where a pulse or a spot begins and ends.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..formula.curve import Curve
from ..formula.evaluation import Batch
from ..formula.formula import Live
from ..formula.graph import Node, apply, call, constant, in_order, variable
from ..stepping.traits import Formulas

_POINTS, _FEW = 200_000, 50
_BESIDE = 1e-7  # of a number: a respelt threshold may be rounded otherwise

type Packed = list[list[Any]]  # each node's operation, its value, and the rows of its arguments


def packed(graph: Node) -> Packed | None:
    """As JSON can hold it. A Python function cannot be stored."""
    if graph.calls:
        return None
    rows = {id(node): row for row, node in enumerate(in_order([graph]))}
    return [[n.op, _plain(n.value), *(rows[id(arg)] for arg in n.args)] for n in in_order([graph])]


def changed(stored: Mapping[str, Packed | None], present: Formulas) -> list[str]:
    """The keys of those that differ. Any that is not in both is left to the model's fingerprint."""
    found = []
    for key, graph in present.graphs.items():
        old, new = stored.get(key), packed(graph)
        if old and new and old != new and _differ(_graph(old), _graph(new), present):
            found.append(key)
    return found


def _plain(value: Any) -> Any:
    if isinstance(value, Curve):
        return [value.times.tolist(), value.values.tolist()]
    return f"live {value.key}" if isinstance(value, Live) else value


def _graph(rows: Packed) -> Node:
    nodes: list[Node] = []
    for op, value, *places in rows:
        args = [nodes[place] for place in places]
        if op == "call":
            nodes.append(call(Curve(*map(np.array, value)), *args))
        else:
            nodes.append(apply(op, *args) if args else (variable, constant)[op == "number"](value))
    return nodes[-1]


def _shape_and_numbers(graph: Node) -> tuple[list[Any], list[float]]:
    nodes = in_order([graph])
    shape = [(n.op, n.op == "variable" and n.value, len(n.args)) for n in nodes]
    return shape, [n.value for n in nodes if n.op == "number"]


def _differ(old: Node, new: Node, formulas: Formulas) -> bool:
    if any(name.startswith("live") for name in old.variables ^ new.variables):
        return False  # such a function is the user's to restore, and may have another name
    (shape, numbers), (other_shape, others) = map(_shape_and_numbers, (old, new))
    if shape == other_shape and (~np.isclose(numbers, others, rtol=1e-9, atol=0)).sum() == 1:
        return True  # no other spelling has just one other number
    nodes, rng = in_order([old, new]), np.random.default_rng(0)
    curves = [node.value.times for node in nodes if isinstance(node.value, Curve)]
    named = np.abs(np.concatenate([[n.value for n in nodes if n.op == "number"], *curves]))
    if len(named) < _FEW:  # a variable may be scaled before it is compared
        factors = np.unique(named[(named > 1e-50) & (named < 1e50)])
        named = np.concatenate([named, *np.outer(factors, [*factors, *1 / factors])])
    named = np.concatenate([named, -named])
    values = {}
    for name in sorted(old.variables | new.variables):
        if name in formulas.choices:
            values[name] = rng.choice(formulas.choices[name], _POINTS)
            continue
        low, high = map(float, formulas.spans.get(name, (-np.inf, np.inf)))
        inside = named[(named > low) & (named < high)]
        marks = np.unique([*inside, *filter(np.isfinite, (low, high)), *[1.0] * (high == np.inf)])
        marks = np.append(marks, [10 * marks[-1] + 1] * (high == np.inf))
        lower = rng.integers(max(len(marks) - 1, 1), size=_POINTS)
        shares = rng.choice([_BESIDE, 1 - _BESIDE, *rng.random(8)], _POINTS)
        values[name] = np.interp(lower + shares, np.arange(len(marks)), marks)
    with np.errstate(all="ignore"):
        before, after = (np.broadcast_to(v, _POINTS) for v in Batch([old, new])(values))
        sizes = np.abs(before[np.isfinite(before)])
        slack = 1e-11 * np.quantile(sizes, 0.9) if len(sizes) else 0
        return not np.allclose(before, after, rtol=1e-9, atol=slack, equal_nan=True)
