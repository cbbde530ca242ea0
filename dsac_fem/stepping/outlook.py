"""What data that depends on time would do to the present state, by interval arithmetic.

The steps under a tolerance ask it whether they would pass over an event, and `steady` asks it
whether anything is going to move.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..formula.curve import Curve
from ..formula.derivative import derivative
from ..formula.enclosure import enclosed, ends_of, slopes
from ..formula.formula import live_names
from ..formula.graph import (
    Node,
    apply,
    call,
    constant,
    has_calls,
    hoisted,
    in_order,
    substitute,
    variable,
)
from ..formula.kernel import evaluated
from ..mesh.regions import ALL, Selection
from ..runtime import parallel
from .sampler import Sampler

_START, _END = map(variable, ends_of("t"))
# Data may turn back within a step by this many times its change over the step.
_TURN = 4.0


def at_present(graph: Node) -> Node:
    return substitute(graph, {"t": variable("now")})


def change_of(graph: Node) -> Node:
    """From the present to the time t."""
    return graph - at_present(graph) if "t" in graph.variables else constant(0)


@functools.lru_cache(maxsize=256)
def is_straight(graph: Node) -> bool:
    """In time, so that it has no events."""
    return not has_calls(graph) and "t" not in derivative(graph, "t", counts_jumps=True).variables


class Influence:
    """A graph in t that, times a weight, is a speed at some nodes. Building it is collective.

    Args:
        sampler: Gives the place and the user's DOLFINx functions. The graph's other variables are
            `now`, and those of the state. Without one, the state has all of them at those nodes.
        nodes: Where it acts.
        graph: A speed is in the units of φ_t.
        is_value: Whether the graph is a value that is imposed, as a fixed one is, and not a rate.
    """

    def __init__(
        self, sampler: Sampler | None, nodes: Selection, graph: Node, is_value: bool = False
    ) -> None:
        parts: dict[str, Node] = {}
        kept = graph.variables.difference("xyz" if sampler else "", live_names([graph]))
        self.graph, self.is_value = hoisted(graph, kept, parts, "place"), is_value
        self._nodes, self._names = nodes if sampler else ALL, kept
        self._parts = sampler.evaluator(parts, nodes) if sampler else lambda t: {}
        listed: Any = sampler.discretisation.mass[nodes] if sampler else nodes
        self._is_empty = not len(listed)

    def largest(
        self, bound: Callable[[Node], Node], state: Mapping[str, Any], weight: Any
    ) -> float:
        """Of a graph that `bound` makes of this one, times the weight. It is not collective."""
        if self._is_empty or (graph := bound(self.graph)).is_number(0):
            return 0.0
        values = {name: self._here(state[name]) for name in (*ends_of("t"), *self._names - {"t"})}
        (found,) = evaluated((graph,), values | self._parts(0.0))
        weight = self._here(weight)
        with np.errstate(invalid="ignore"):  # a weight of zero leaves nothing of infinity
            found = found[0] * np.max(weight) if len(found) == 1 else found * weight
        return float(np.fmax.reduce(found, None, initial=0))

    def _here(self, values: Any) -> Any:
        return values[self._nodes] if np.ndim(values) and self._nodes is not ALL else values


class Outlook:
    """All is collective.

    Args:
        comm: The ranks.
        influences: Each with its weight: a number, or an array over all unknowns.
        state: The values of their variables, likewise.
    """

    def __init__(
        self,
        comm: parallel.Comm,
        influences: Sequence[tuple[Influence, Any]],
        state: Mapping[str, Any],
    ) -> None:
        self._comm, self._influences, self._state = comm, influences, state

    def speed(self, start: float, end: float, response: float) -> float:
        """A bound on the speed between these times. A value is followed at the rate `response`."""
        return self._largest(_greatest, start, end, response)

    def hidden(self, start: float, end: float) -> float:
        """A bound on the change by what the data at the two ends of a step does not show.

        Data that only rises or only falls hides nothing, as the step's estimate sees all of it.
        """
        return (end - start) * self._largest(_unshown, start, end, 1 / (end - start))

    def spread(self, start: float, end: float) -> float:
        """A bound on how much the speed varies between these times."""
        return self._largest(_spread, start, end, 1 / (end - start))

    def frequency(self, start: float, end: float) -> float:
        """A bound on that of any wave in the data, in radians."""
        influences = [
            (own, 1.0) for own, _ in self._influences if not _pace(own.graph).is_number(0)
        ]
        waves = Outlook(self._comm, influences, self._state)
        return waves._largest(_pace, start, end, 1.0) if influences else 0.0

    def _largest(
        self, bound: Callable[[Node], Node], start: float, end: float, response: float
    ) -> float:
        state = {**self._state, _START.value: start, _END.value: end}
        with parallel.together(self._comm):
            mine = [
                own.largest(bound, state, weight) * (response if own.is_value else 1)
                for own, weight in self._influences
            ]
        return parallel.largest(self._comm, np.array([0, *mine]))


@functools.lru_cache(maxsize=256)
def _greatest(graph: Node) -> Node:
    low, high = enclosed(graph, "t")
    return apply("fmax", high, -low)


@functools.lru_cache(maxsize=256)
def _spread(graph: Node) -> Node:
    low, high = enclosed(graph, "t")
    return high - low


@functools.lru_cache(maxsize=256)
def _pace(graph: Node) -> Node:
    found = constant(0)
    for node in in_order([graph]):
        if node.op in ("sin", "cos") and "t" in node.variables:
            phase = node.args[0]
        elif isinstance(node.value, Curve) and "t" in node.variables and node.value.phase:
            phase = call(node.value.phase, *node.args)
        else:
            continue
        found = apply("fmax", found, _greatest(derivative(phase, "t")))
    return found


@functools.lru_cache(maxsize=256)
def _unshown(graph: Node) -> Node:
    (low, high), (least, most) = enclosed(graph, "t"), slopes(graph, "t", "t")
    if least is most:
        return constant(0)
    first, last = (substitute(graph, {"t": t}) for t in (_START, _END))
    back = apply("fmin", most, -least) * (_END - _START)
    return apply("fmin", back - _TURN * abs(last - first), high - low)
