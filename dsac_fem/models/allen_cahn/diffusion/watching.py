"""What the adaptive mesh sees of the fields. All is collective."""

import functools

import numpy as np

from ....formula.derivative import derivative
from ....formula.formula import Formula, graph_of
from ....formula.graph import Node
from ....record import Step
from ....runtime import parallel
from ....stepping.protocols import Fields
from ....stepping.traits import FAINTEST, Feature, Rates, Signal
from ..features import can_hide
from .nodal import NodalFields
from .variable import current, field_levels

_ANY_GAP = 1e6  # of a field's range, so that only what is faint or unstable counts
_EARLY = 50.0  # times as long as it has had to diffuse, a wall is taken to have acted


class Sights:
    """A field needs small cells where it bends or is about to, and where its data varies."""

    def __init__(self, fields: NodalFields) -> None:
        self._fields = fields
        self._data = [own for own in fields.data + fields.variational if can_hide(own.graph)]
        self._constants = {  # the terms of each field that `_kinks` need not evaluate again
            k: {
                f"conductivity {k}": field.conductivity.value * fields.mass,
                f"content {k} {k}": slope.value * fields.mass,
            }
            for k, field in enumerate(fields.fields, 1)
            if field.content is not None and not (field.fluxes or field.fixed_values)
            if field.conductivity.op
            == (slope := derivative(field.content, field.variable)).op
            == "number"
        }
        self._amplified = {
            k
            for k, field in enumerate(fields.fields, 1)
            if _may_be_positive(derivative(field.source, field.variable))
        }

    def features(self, variables: Fields) -> list[Feature]:
        fields = self._fields
        values = fields.nodal.sampler.functions() | dict(
            zip(fields.unknowns, current(variables), strict=True)
        )
        return [Feature(own.graph, own.nodes, values, ("phi",), True) for own in self._data]

    def signals(self, variables: Fields, last: Step, is_first: bool) -> list[Signal]:
        fields, found = self._fields, []
        for k, own in enumerate(field_levels(variables), 1):
            if own.is_glimpse:  # it bends at the edges of the mesh that it comes from
                continue
            slopes = fields.nodal.cells.lumped_gradient(own[0]) / fields.mass
            kinks = functools.partial(self._kinks, k, slopes, variables, last)
            formula = self._formula(k, variables) if is_first else None
            found.append(Signal(own[0], 2 * own.amplitude, None, slopes, kinks, formula=formula))
            if k in self._amplified:
                rates = functools.partial(self._rates, k, variables)
                gap, faintest = _ANY_GAP * own.range, FAINTEST * own.range
                found.append(Signal(own[0], gap, rates, faintest=faintest, formula=formula))
        return found

    def _kinks(
        self, k: int, slopes: np.ndarray, variables: Fields, last: Step, t: float
    ) -> np.ndarray:
        """The bend across a cell that each wall forces, with its data at t.

        A wall bends a field over a length that the cells may be far too large to show. Its flux has
        to become that of the field's slope, and its value sets the field's curvature.
        """
        fields, fixed, (nodes, normals) = self._fields, self._fields.dirichlets[k - 1], self._walls
        terms = self._constants.get(k) or fields.evaluate(current(variables), t)

        def term(name: str, at: np.ndarray) -> np.ndarray:
            return terms[name][at] if name in terms else np.zeros(len(at))

        def kinks(at: np.ndarray, misses: np.ndarray, conductivity: np.ndarray) -> np.ndarray:
            stiffness = conductivity.clip(1e-100) * fields.couplings[at]
            reach = np.sqrt(_EARLY * t * stiffness / term(f"content {k} {k}", at)).clip(max=1)
            return np.abs(misses) / stiffness * reach

        found, conductivities = np.zeros(len(fields.mass)), f"conductivity {k}"
        own = term(conductivities, nodes) / fields.mass[nodes]
        outflow = own * (normals * slopes[:, nodes]).sum(axis=0)
        found[nodes] = kinks(nodes, term(f"inflow {k}", nodes) - outflow, own)
        with parallel.together(fields.comm):
            misses = term(f"supply {k}", nodes := fixed.nodes)
            if len(nodes) and (span := t - last.t or last.tau):
                pace = (fixed.values(t) - fixed.values(max(t - span, 0))) / span
                misses -= term(f"content {k} {k}", nodes) * pace
        found[nodes] = kinks(nodes, misses, term(conductivities, nodes) / fields.mass[nodes])
        return found

    @functools.cached_property
    def _walls(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes on them, and their shares of the normal's integral: a row for each axis."""
        cells, mass = self._fields.nodal.cells, self._fields.mass
        axes = (np.outer(axis, np.ones(cells.count)) for axis in np.eye(cells.axes))
        normals = np.array([*map(cells.divergence, axes)])
        nodes = np.flatnonzero((normals**2).sum(axis=0) > 1e-12 * mass * self._fields.couplings)
        return nodes, normals[:, nodes]

    def _rates(self, k: int, variables: Fields, t: float) -> Rates:
        fields = self._fields
        terms = fields.evaluate(levels := current(variables), t)
        share = fields.is_off_walls[k] / terms[f"content {k} {k}"]
        rate, growth = terms[f"supply {k}"] * share, terms[f"supply {k} {k}"] * share
        return Rates(levels[k], rate, growth, (growth > 0) * 1.0)

    def _formula(self, k: int, variables: Fields) -> Feature | None:
        field = self._fields.fields[k - 1]
        if not isinstance(field.initial, str | Formula):
            return None
        graph = graph_of(field.initial, f"{field.key}.initial", ["phi", *"xyz"], field.epsilon)
        return Feature(graph, values={"phi": current(variables)[0]}, even=("phi",))


def _may_be_positive(graph: Node) -> bool:
    return bool(graph.variables) or graph.value > 0
