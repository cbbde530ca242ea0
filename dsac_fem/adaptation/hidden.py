"""What formulas do inside a cell that their values at its corners do not show. All is collective.

Interval arithmetic bounds a formula over the box around the cell, and over a span of time.
"""

import collections
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..formula.enclosure import enclosed, ends_of, slopes, times, unwound
from ..formula.graph import Node, apply, constant, has_calls, hoisted, variable
from ..formula.kernel import NumpyKernel, Outputs, evaluated
from ..mesh.discretisation import Discretisation
from ..mesh.refinement.trees import ranges
from ..mesh.regions import ALL, Selection
from ..runtime import parallel
from ..stepping.traits import Feature

type Hull = dict[str, tuple[float, float]]  # the range of each variable


class Bounds(NamedTuple):
    """Of a feature on each cell. They are not a number on a cell that it does not touch.

    Attributes:
        bend: How far it may depart from a plane.
    """

    bend: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Boxes:
    """Those around some cells. What depends on their places alone is computed once.

    Args:
        discretisation: The mesh.
        cells: Rows of degrees of freedom.
    """

    def __init__(self, discretisation: Discretisation, cells: np.ndarray) -> None:
        self._discretisation, self.cells = discretisation, cells
        self._calm: dict[Any, collections.deque[Hull]] = {}
        # By the identity of objects, which the entries keep alive.
        self._rows: dict[int, tuple[Selection, np.ndarray, np.ndarray]] = {}
        self._places: dict[tuple[int, int], tuple[Any, dict[str, np.ndarray]]] = {}

    def bounds(self, feature: Feature, span: Sequence[float], harmless: float = 0.0) -> Bounds:
        """They are left out where one box around many cells shows a bend that is `harmless`."""
        numbering, geometry = (
            self._discretisation.numbering,
            self._discretisation.domain.mesh.geometry,
        )
        graphs = feature.graph, *feature.others
        names = frozenset().union(*(graph.variables for graph in graphs))
        given = {
            name: numbering.on_dofs(own) if np.ndim(own) else own
            for name, own in feature.values.items()
            if name in names
        }
        varying = [axis for axis in "xyz"[: geometry.dim] if axis in names]
        varying += [
            name for name, own in given.items() if np.ndim(own) and name not in feature.even
        ]
        found = np.full((3, len(self.cells)), np.nan)
        rows, cells = self._touching(feature.nodes)
        with parallel.together(self._discretisation.comm):
            if not len(cells):
                return Bounds(*found)
            if harmless and not any(map(has_calls, graphs)):
                hulls = self._hulls(given | {"t": span}, feature.even)
                if all(self._is_calm(graphs, (*varying,), hull, harmless) for hull in hulls):
                    return Bounds(*found)
            roots, parts = _graphs(graphs, tuple(varying))
            values = self._placed(cells, parts) | dict(
                zip(ends_of("t"), (span[0], span[-1]), strict=True)
            )
            for name, own in given.items():
                values |= _spans(name, cells, own) if np.ndim(own) else {name: own}
            found[:, rows] = evaluated(roots, values)
        return Bounds(*found)

    def _hulls(self, given: dict[str, Any], even: tuple[str, ...]) -> list[Hull]:
        """Around all cells. What is even takes two, so that the two phases stay apart."""
        dofs, places = self._dofs
        own = {k: v[dofs] if isinstance(v, np.ndarray) else np.array(v) for k, v in given.items()}
        hull = places | {name: (values.min(), values.max()) for name, values in own.items()}
        if not (even and even[0] in own):
            return [hull]
        is_low = (values := own[even[0]]) <= sum(hull[even[0]]) / 2
        sides = (side for side in (values[is_low], values[~is_low]) if len(side))
        return [hull | {even[0]: (side.min(), side.max())} for side in sides]

    def _is_calm(
        self, graphs: tuple[Node, ...], varying: tuple[str, ...], hull: Hull, harmless: float
    ) -> bool:
        """It is shown for a wider hull, which the next steps are likely to stay in."""
        calm = self._calm.setdefault((graphs, harmless), collections.deque(maxlen=4))
        for old in calm:
            if all(old[k][0] <= low and high <= old[k][1] for k, (low, high) in hull.items()):
                return True
        wider: Hull = {}
        values: dict[str, float] = {}
        for name, (low, high) in hull.items():
            more = (high - low) / 2 + abs(high) * (0.3 if name in ("t", "slowest") else 1e-5)
            wider[name] = (low, high) if name in "xyz" else (low - more, high + more)
            values |= zip(ends_of(name), wider[name], strict=True)
        if is_calm := evaluated((_bend(graphs, varying, (*hull,)),), values)[0][0] <= harmless:
            calm.appendleft(wider)
        return is_calm

    @functools.cached_property
    def _dofs(self) -> tuple[np.ndarray, Hull]:
        """Those of the cells, and the ranges of their coordinates."""
        dofs = np.flatnonzero(np.bincount(self.cells.ravel()))
        return dofs, {
            k: (v.min(), v.max()) for k, v in zip("xyz", self._points[dofs].T, strict=True)
        }

    @functools.cached_property
    def _points(self) -> np.ndarray:
        return self._discretisation.domain.mesh.geometry.x[self._discretisation.numbering.nodes]

    def _touching(self, nodes: Selection) -> tuple[Selection, np.ndarray]:
        """The rows that touch the nodes, and those rows with these nodes alone."""
        numbering, cells = self._discretisation.numbering, self.cells
        if nodes is ALL:
            return ALL, cells
        if id(nodes) not in self._rows:
            marks = np.zeros(numbering.size)
            marks[nodes] = 1
            is_on = numbering.on_dofs(marks)[cells] > 0
            rows = np.flatnonzero(is_on.any(axis=1))
            firsts = cells[rows, is_on[rows].argmax(axis=1)]
            self._rows[id(nodes)] = nodes, rows, np.where(is_on[rows], cells[rows], firsts[:, None])
        return self._rows[id(nodes)][1:]

    def _placed(self, cells: np.ndarray, parts: dict[str, Node]) -> dict[str, np.ndarray]:
        if (key := (id(cells), id(parts))) not in self._places:
            values = found = {name: np.empty(len(cells)) for name in parts}
            for name, coordinates in zip("xyz", self._points.T, strict=True):
                values = values | _spans(name, cells, coordinates)
            NumpyKernel(Outputs(parts), len(cells))(values)
            self._places[key] = parts, found
        return self._places[key][1]


def values_of(feature: Feature, discretisation: Discretisation, t: float) -> np.ndarray:
    """At all unknowns. They are not a number off the feature's nodes."""
    nodes, found = feature.nodes, np.full(discretisation.numbering.size, np.nan)
    values = {k: v[nodes] if np.ndim(v) else v for k, v in feature.values.items()}
    values |= zip("xyz", discretisation.numbering.coordinates(nodes), strict=True)
    with parallel.together(discretisation.comm):
        found[nodes] = evaluated((feature.graph,), values | {"t": t})[0]
    return found


def _spans(name: str, cells: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
    """The two ends of a variable on each cell, and under its own name their middle."""
    low, high = ranges(cells, values)
    return dict(zip((*ends_of(name), name), (low, high, (low + high) / 2), strict=True))


@functools.lru_cache(maxsize=64)
def _graphs(
    graphs: tuple[Node, ...], varying: tuple[str, ...]
) -> tuple[tuple[Node, ...], dict[str, Node]]:
    """Of `Bounds`, and the parts of those that depend on the place alone."""
    ranging = *varying, "t"
    roots = _bend(graphs, varying, ranging), *enclosed(graphs[0], ranging)
    places = {name for axis in "xyz" for name in (axis, *ends_of(axis))}
    kept = frozenset().union(*(root.variables for root in roots)) - places
    parts: dict[str, Node] = {}
    return tuple(hoisted(root, kept, parts, "place") for root in roots), parts


@functools.lru_cache(maxsize=64)
def _bend(graphs: tuple[Node, ...], varying: tuple[str, ...], ranging: tuple[str, ...]) -> Node:
    found = []
    for graph in (unwound(graph, ranging) for graph in graphs):
        bend, (low, high) = constant(0), enclosed(graph, ranging)
        for name in varying:
            least, most = slopes(graph, name, ranging)
            if least is not most:
                start, end = map(variable, ends_of(name))
                bend = bend + times(most - least, (end - start) / 4)
        found.append(apply("fmin", bend, high - low))
    return functools.reduce(functools.partial(apply, "fmax"), found)
