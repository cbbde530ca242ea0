"""The times at which data jumps everywhere at once, on which steps under a tolerance land."""

import math

import numpy as np

from ..formula.curve import Curve
from ..formula.enclosure import enclosed, ends_of
from ..formula.evaluation import Batch
from ..formula.graph import Node, in_order
from .traits import Data

_PIECES = 64  # into which a span is cut
_EARLY = 4e-12  # of the time: a step to a switch in a value ends while that is still the old one
_MOST_CUTS = 200  # for one switch, after which its bounds are taken to be too loose


class Switches:
    """Of a model's data, up to the time `until`. It is not collective."""

    def __init__(self, data: Data, until: float) -> None:
        self._nodes = [
            node
            for node in in_order(data.timed)
            if node.variables == {"t"} and not node.calls
            if node.op in ("<", "<=", ">", ">=", "sign") or isinstance(node.value, Curve)
        ]
        imposed = {*map(id, in_order(data.imposed))}
        self._factors = [1 - _EARLY * (id(node) in imposed) for node in self._nodes]
        self._until, self._found = until, [-math.inf] * len(self._nodes)

    def after(self, t: float) -> float:
        """The first that is later than t by more than rounding. The times asked must not fall."""
        t = t * (1 + 1e-12) or 1e-100
        for k, (node, factor) in enumerate(zip(self._nodes, self._factors, strict=True)):
            if self._found[k] < t:
                self._found[k] = factor * _first_change(node, t / factor, self._until)
        return min([math.inf, *self._found])


def _first_change(test: Node, start: float, end: float) -> float:
    if isinstance(test.value, Curve):
        return float(test.value.stops[test.value.stops >= start].min(initial=math.inf))
    bounds, values = Batch(enclosed(test, "t")), Batch([test])
    spans = [(start, end)] * (start < end)
    for _ in range(_MOST_CUTS):
        if not spans:
            break
        start, end = spans.pop()
        edges = np.unique(np.linspace(start, end, _PIECES + 1))
        with np.errstate(all="ignore"):
            if end - start > _PIECES / 2 * math.ulp(start):
                low, high = bounds(dict(zip(ends_of("t"), (edges[:-1], edges[1:]), strict=True)))
                spans += [(edges[k], edges[k + 1]) for k in np.flatnonzero(low != high)[::-1]]
            elif len(changes := np.flatnonzero(np.diff(values({"t": edges})[0]))):
                # Of the numbers on its two sides, the user has written the rounder.
                return min(edges[changes[0] :][:2].tolist(), key=lambda t: len(repr(t)))
    return math.inf
