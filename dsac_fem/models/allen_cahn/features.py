"""The formulas that the adaptive mesh has to look into, and whether faint variations matter."""

import math

import numpy as np

from ...formula.derivative import derivative
from ...formula.enclosure import enclosed, ends_of
from ...formula.evaluation import Batch
from ...formula.formula import fields_in, live_names
from ...formula.graph import Node, apply, constant, substitute, variable
from ...mesh.regions import Selection
from ...runtime import parallel
from ...stepping.traits import GROWTH, STABLE, UNSTABLE
from .bulk import material_of
from .medium import Medium
from .nodal import NodalEquation, varies_in_space

_FADED = 30.0  # e-folds


def can_hide(graph: Node) -> bool:
    """Whether its values at the corners of a cell may say little of those inside."""
    names = fields_in(graph.variables)
    slopes = (derivative(graph, name, counts_jumps=True) for name in names)
    return varies_in_space([graph]) or any(not s.variables.isdisjoint(names) for s in slopes)


def graphs_of(nodal: NodalEquation) -> list[tuple[list[Node], Selection]]:
    """Each with its nodes, in units of what the rule of `adaptation.marking` allows."""
    nodes, fixed = nodal.sampler.regions.nodes, nodal.imposed
    found = [(own, nodes[m.name]) for m in nodal.equation.media if (own := _of_medium(nodal, m))]
    return found + [([g / (STABLE * nodal.gap)], own) for own, g in fixed if can_hide(g)]


def _of_medium(nodal: NodalEquation, medium: Medium) -> list[Node]:
    """The local rate, and its growth. `slowest` is one over the time for which a rate acts."""
    phi, source = variable("phi"), constant(0)
    if nodal.source and not nodal.equation.manufactured:
        source = nodal.source.graph
    material = material_of(medium, nodal.equation.conserve, medium.phase, lambda graph, _: graph)
    slope, curvature, mobility = material.slope(phi), material.curvature(phi), medium.nodal_mobility
    if not any(map(can_hide, (source, slope, mobility))):
        return []
    pace = abs(mobility * curvature) + variable("slowest")
    limit = apply("where", curvature < 0, UNSTABLE * nodal.gap, STABLE * nodal.gap)
    growth = apply("max", -mobility * curvature, 0)
    return [(source - mobility * slope) / pace / limit, growth / pace / GROWTH]


def faint_until(nodal: NodalEquation, phi: np.ndarray, t: float) -> float:
    """The time up to which a phase may come to amplify what is faint in this φ, from t on.

    Where no formula says whether it will, that is the time in which the initial data fades.
    Collective.
    """
    is_unknown = nodal.source is not None and not nodal.equation.manufactured
    mine = [-phi.min(initial=math.inf), phi.max(initial=-math.inf)]
    below, above = parallel.reduce(nodal.discretisation.comm, [], mine)[1]
    for medium in nodal.equation.media:
        material = material_of(medium, None, medium.phase, lambda graph, _: graph)
        graph = material.curvature(variable("phi"))
        if graph.variables <= {"phi", *"xyz"}:
            continue
        # Just inside the wells, where the driving force still acts.
        wells = np.interp([1e-13, 1 - 1e-13], [0, 1], medium.wells)
        for value in {*wells, *np.clip([-below, above], *wells)}:
            if graph.calls or live_names([graph]):
                is_unknown = True
            elif _may_be_negative(substitute(graph, {"phi": value}), nodal, t):
                if not fields_in(graph.variables):
                    return math.inf
                is_unknown = True
    if not is_unknown:
        return -math.inf
    slowest = min(map(_slowest_decay, nodal.equation.media))
    return _FADED / slowest if slowest > 0 and not nodal.has_changing_mobility else math.inf


def _slowest_decay(medium: Medium) -> float:
    mobility = min(own.probe(medium.wells).min() for own in medium.mobilities)
    return mobility * min(own.curvature.probe(own.phases).min() for own in medium.potentials)


def _may_be_negative(graph: Node, nodal: NodalEquation, t: float) -> bool:
    """Anywhere, from the time t on, and for fields of a million times their first size."""
    spans = {"t": (t, 1e100), **dict(zip("xyz", nodal.box, strict=True))}
    for name, ends in nodal.survey.ranges.items():
        spans[name] = -(size := 1e6 * max(1, *map(abs, ends))), size
    values = {k: v for name in spans for k, v in zip(ends_of(name), spans[name], strict=True)}
    with np.errstate(all="ignore"):
        return not Batch([enclosed(graph, spans).low])(values)[0] >= 0
