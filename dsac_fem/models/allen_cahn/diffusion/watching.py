"""What the adaptive mesh and the watch for rest see of the fields. All is collective."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ....formula.evaluation import Batch
from ....formula.graph import Node
from ....mesh.regions import Selection
from ....record import Step
from ....runtime import parallel
from ....stepping.protocols import Fields
from ....stepping.traits import Outlook, Rates, Signal
from ..nodal import varies_in_space
from ..patches import Sampled
from .nodal import NodalFields
from .variable import current, field_levels

_DATA_GAP = 30.0  # times its range, so that data may vary by about a tenth of that across a cell


class Sights:
    """A field needs small cells where it bends, and where its data varies."""

    def __init__(self, fields: NodalFields) -> None:
        self._fields = fields
        self._data = [
            _Data(fields, nodes, graph)
            for _, graph, nodes in fields.data
            if varies_in_space([graph])
        ]

    def signals(self, variables: Fields) -> list[Signal]:
        fields, levels = self._fields, current(variables)
        found = [
            Signal(levels[0], _DATA_GAP, functools.partial(data.rates, levels), has_seeds=False)
            for data in self._data
        ]
        for own in field_levels(variables):
            if not own.is_glimpse:  # which bends at the edges of the mesh that it comes from
                slopes = fields.nodal.cells.lumped_gradient(own[0]) / fields.mass
                found.append(Signal(own[0], 2 * own.amplitude, slopes=slopes))
        return found


class _Data:
    def __init__(self, fields: NodalFields, nodes: Selection, graph: Node) -> None:
        self._fields, self._sampled = (
            fields,
            Sampled(fields.nodal.sampler, nodes, {*fields.unknowns}),
        )
        self._patch = self._sampled.patch(self._sampled.symbolic(graph, "number"))

    def rates(self, levels: list[np.ndarray], t: float) -> Rates:
        """Its values over their range, and not a number off its nodes."""
        fields, patch = self._fields, self._patch
        values = np.full(len(fields.mass), np.nan)
        with parallel.together(fields.comm), np.errstate(all="ignore"):
            self._sampled.set_time(t)
            given = dict(zip(fields.unknowns, levels, strict=True))
            inputs = patch.gathered(given, patch.material.variables)
            values[patch.nodes] = Batch([patch.material])(inputs)[0]
        (low,), (high,) = parallel.extent(fields.comm, values[np.isfinite(values), None])
        size = max(high - low, 1e-3 * max(-low, high), 1e-300)
        return Rates(values / size, *np.zeros((3, len(values))))


class SampledOutlook:
    """φ's outlook, and beside it the speed of the fields at single times."""

    is_opaque = True

    def __init__(self, outlook: Outlook, speed: Callable[[float], float]) -> None:
        self._outlook, self._speed = outlook, speed

    def speed(self, start: float, end: float) -> float:
        own = self._speed(start) if start == end else math.inf
        return max(self._outlook.speed(start, end), own)


def speed_between_vertices(
    fields: NodalFields, variables: Fields, last: Step, counted: np.ndarray
) -> Callable[[float], float]:
    """Like `Coupling.speed`, on the look-out, where only the change in the data tells anything."""
    levels = current(variables)
    now = fields.evaluate(levels, last.t)

    def speed(t: float) -> float:
        then, found = fields.evaluate(levels, t, "supply"), [0.0]
        pairs = zip(field_levels(variables), fields.dirichlets, strict=True)
        with parallel.together(fields.comm):
            for k, (own, fixed) in enumerate(pairs, 1):
                change = then.get(f"supply {k}", 0) - now.get(f"supply {k}", 0)
                rates = change / now[f"content {k} {k}"]
                rates[fixed.nodes] = (fixed.values(t) - fixed.values(last.t)) / (last.tau or 1e-100)
                found.append(
                    np.abs(rates[counted]).max(initial=0) / min(own.range, fields.nodal.gap)
                )
        return fields.nodal.gap * parallel.largest(fields.comm, np.array(found))

    return speed
