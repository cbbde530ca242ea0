"""What formulas do inside a cell that their values at its corners do not show. All is collective.

Interval arithmetic bounds a formula over the box around the cell, and over a span of time.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..formula.enclosure import enclosed, ends_of, slopes, times
from ..formula.graph import Node, apply, constant, variable
from ..formula.kernel import evaluated
from ..mesh.discretisation import Discretisation
from ..mesh.refinement.trees import ranges
from ..mesh.regions import ALL
from ..runtime import parallel
from ..stepping.traits import Feature


class Bounds(NamedTuple):
    """Of a feature on each cell. They are not a number on a cell that it does not touch.

    Attributes:
        bend: How far it may depart from a plane.
    """

    bend: np.ndarray
    low: np.ndarray
    high: np.ndarray


def bounds_of(
    feature: Feature, discretisation: Discretisation, cells: np.ndarray, span: Sequence[float]
) -> Bounds:
    """On these rows of degrees of freedom."""
    numbering, geometry = discretisation.numbering, discretisation.domain.mesh.geometry
    names, rows = feature.graph.variables - {"t"}, slice(None)
    on_dofs: dict[str, Any] = {
        name: geometry.x[numbering.nodes, axis] for axis, name in enumerate("xyz") if name in names
    }
    for name, given in feature.values.items():
        if name in names:
            on_dofs[name] = numbering.on_dofs(given) if np.ndim(given) else given
    found = np.full((3, len(cells)), np.nan)
    if feature.nodes is not ALL:
        marks = np.zeros(numbering.size)
        marks[feature.nodes] = 1
        is_on = numbering.on_dofs(marks)[cells] > 0
        rows = np.flatnonzero(is_on.any(axis=1))  # type: ignore[assignment]
        firsts = cells[rows, is_on[rows].argmax(axis=1)]
        cells = np.where(is_on[rows], cells[rows], firsts[:, None])

    values: dict[str, Any] = dict(zip(ends_of("t"), (span[0], span[-1]), strict=True))
    flat = "xyz"[geometry.dim :]
    varying = [k for k, v in on_dofs.items() if np.ndim(v) and k not in (*flat, *feature.even)]
    for name, given in on_dofs.items():
        if name in varying:
            values |= zip(ends_of(name), ranges(cells, given), strict=True)
        else:
            values[name] = sum(ranges(cells, given)) / 2 if np.ndim(given) else given
    with parallel.together(discretisation.comm):
        if len(cells):
            found[:, rows] = evaluated(_graphs(feature.graph, tuple(varying)), values)
    return Bounds(*found)


def values_of(feature: Feature, discretisation: Discretisation, t: float) -> np.ndarray:
    """At all unknowns. They are not a number off the feature's nodes."""
    nodes, found = feature.nodes, np.full(discretisation.numbering.size, np.nan)
    values = {k: v[nodes] if np.ndim(v) else v for k, v in feature.values.items()}
    values |= zip("xyz", discretisation.numbering.coordinates(nodes), strict=True)
    with parallel.together(discretisation.comm):
        found[nodes] = evaluated((feature.graph,), values | {"t": t})[0]
    return found


@functools.lru_cache(maxsize=64)
def _graphs(graph: Node, varying: tuple[str, ...]) -> tuple[Node, Node, Node]:
    ranging, bend = (*varying, "t"), constant(0)
    for name in varying:
        (least, most), (start, end) = slopes(graph, name, ranging), map(variable, ends_of(name))
        if least is not most:
            bend = bend + times(most - least, (end - start) / 4)
    low, high = enclosed(graph, ranging)
    return apply("fmin", bend, high - low), low, high
