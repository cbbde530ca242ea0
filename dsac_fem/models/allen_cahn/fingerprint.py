"""What tells the equation from any other, when a run is resumed. All is collective.

Functions are compared by their values, so that a formula may be respelt or given from Python.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ...formula.formula import live_names
from ...formula.functions import samples
from ...formula.graph import Node, substitute
from ...mesh.order import moments
from ...mesh.regions import ALL, Selection
from ...runtime import hashing, parallel
from ...stepping.bounds import Bounds
from ...stepping.traits import Formulas
from . import directions
from .diffusion.nodal import NodalFields
from .directions import NORMAL
from .medium import KEYS
from .nodal import NodalEquation

_CASES = 5


class Probes(NamedTuple):
    """The values of φ and of the fields at which functions are compared."""

    bounds: Bounds
    ranges: Mapping[str, Bounds]

    def as_in(self, stored: Mapping[str, Any]) -> Self:
        """A checkpoint may be restored into a simulation with other initial data."""
        ranges = {k: tuple(stored.get(f"the first {k}", own)) for k, own in self.ranges.items()}
        return self._replace(ranges=ranges)

    def cases(self, graph: Node) -> list[dict[str, float]]:
        """For all that it uses but the place and the time."""
        names = sorted(graph.variables.difference("xyzt"))
        if not {*names} - {"phi"}:
            return [{"phi": u} for u in samples(self.bounds)[[300, 1500, 3700]]] if names else [{}]
        found, shares = [], iter(hashing.uniform(np.arange(_CASES * (1 + len(self.ranges))), 0))
        spans = {"phi": self.bounds} | {k: _widened(*own) for k, own in self.ranges.items()}
        for normal in directions.spread(3, _CASES).T:
            state = {name: low + next(shares) * (high - low) for name, (low, high) in spans.items()}
            found.append(state | dict(zip(NORMAL, normal, strict=True)))
        return found


def of_model(nodal: NodalEquation, fields: NodalFields | None, probes: Probes) -> dict[str, Any]:
    """What does not change with time."""
    equation, discretisation, bounds = nodal.equation, nodal.discretisation, probes.bounds
    phi = samples(bounds)[::64]
    found: dict[str, Any] = {"bounds": list(bounds)}
    found |= {f"the first {name}": list(own) for name, own in probes.ranges.items()}
    if equation.conserve:
        found["conserve"] = equation.conserve
    regions = nodal.sampler.regions
    for medium in equation.media:
        prefix, nodes = (
            "" if medium.name is None else f"region.{medium.name}.",
            regions.nodes[medium.name],
        )
        if len(equation.media) > 1:
            found[f"{prefix}cells"] = moments(
                discretisation.numbering, regions.mass[medium.name], nodes
            )
        for key, graph in zip(KEYS, medium.graphs, strict=True):
            if graph.variables <= {"phi"} and key in ("mobility", "potential"):
                found[prefix + key] = getattr(medium, key).probe(phi).tolist()
            elif graph.op == "number":
                found |= {prefix + key: [graph.value]} if graph.value else {}
            elif "t" not in graph.variables:
                found[prefix + key] = _sampled(nodal, probes, graph, nodes, [0.0])
        if not medium.anisotropy.is_number(1):
            normals = directions.spread(nodal.survey.axes, 23)
            (values,) = directions.values_at([medium.anisotropy], normals)
            found[f"{prefix}anisotropy"] = values.tolist()
    for key, graph, nodes, *_ in fields.data if fields else ():
        mass = discretisation.mass[nodes]
        found[f"the nodes of {key}"] = moments(discretisation.numbering, mass, nodes)
        if "t" not in graph.variables:
            found[key] = _sampled(nodal, probes, graph, nodes, [0.0])
    for name, strength in equation.wall_strengths.items():
        found[f"boundary.{name}"] = moments(
            discretisation.numbering, strength * discretisation.boundary_mass(name)
        )
    for name in equation.fixed_values:
        nodes = discretisation.boundary_unknowns(name)
        found[f"boundary.{name}"] = moments(discretisation.numbering, np.ones(len(nodes)), nodes)
    return found


def of_forcing(
    nodal: NodalEquation, fields: NodalFields | None, probes: Probes, t: float
) -> dict[str, Any]:
    """What may change with time, up to time t."""
    discretisation, times = nodal.discretisation, (t, 0.618 * t, 0.236 * t)
    found: dict[str, Any] = {}
    if nodal.source is not None:
        found["source"] = _sampled(nodal, probes, nodal.source.graph, ALL, times)
    for medium in nodal.equation.media:
        prefix = "" if medium.name is None else f"region.{medium.name}."
        nodes = nodal.sampler.regions.nodes[medium.name]
        for key, graph in zip(KEYS, medium.graphs, strict=True):
            if "t" in graph.variables:
                found[prefix + key] = _sampled(nodal, probes, graph, nodes, times)
    for key, graph, nodes, *_ in fields.data if fields else ():
        if "t" in graph.variables:
            found[key] = _sampled(nodal, probes, graph, nodes, times)
    if nodal.equation.fixed_values:
        with parallel.together(discretisation.comm):
            values = [nodal.dirichlet.values(time) for time in times]
        nodes = nodal.dirichlet.nodes
        found["boundary values"] = [
            m for part in values for m in moments(discretisation.numbering, part, nodes)
        ]
    return found


def formulas_of(nodal: NodalEquation, fields: NodalFields | None) -> Formulas:
    """With the bounds that are held, where that makes a difference."""
    equation, graphs = nodal.equation, {own.key: own.graph for own in fields.data} if fields else {}
    for medium in equation.media:
        prefix = "" if medium.name is None else f"region.{medium.name}."
        graphs |= {prefix + key: graph for key, graph in zip(KEYS, medium.graphs, strict=True)}
    graphs |= {value.key: value.node for value in equation.fixed_values.values()}
    if nodal.source and not equation.manufactured:
        graphs["source"] = nodal.source.graph
    elif nodal.source and equation.exact:  # the source follows from it
        graphs["exact"] = equation.exact.node
    spans = {"phi": equation.bounds, "t": (0.0, np.inf)} | dict.fromkeys(NORMAL, (-1.0, 1.0))
    spans |= zip("xyz", map(tuple, nodal.box), strict=True)
    facts = {"whether bounds are given": bool(equation.given_bounds and equation.pusher)}
    return Formulas(graphs, spans, {}, {k: str(v) for k, v in facts.items()})


def _sampled(
    nodal: NodalEquation, probes: Probes, graph: Node, nodes: Selection, times: Sequence[float]
) -> list[float]:
    """Moments of a graph's values. A DOLFINx function in it is the user's to restore."""
    if live_names([graph]):
        return []
    discretisation = nodal.discretisation
    graphs = {str(k): substitute(graph, case) for k, case in enumerate(probes.cases(graph))}
    evaluate, shape = nodal.sampler.evaluator(graphs, nodes), discretisation.mass[nodes].shape
    with parallel.together(discretisation.comm):
        found = [np.broadcast_to(v, shape) for time in times for v in evaluate(time).values()]
    parts = (np.nan_to_num(values, posinf=0, neginf=0) for values in found)
    return [moment for part in parts for moment in moments(discretisation.numbering, part, nodes)]


def _widened(low: float, high: float) -> Bounds:
    """A field that starts at one value, such as zero, is going to have others."""
    return low, high + ((high - low) or 0.01 * abs(high) or 0.3)
