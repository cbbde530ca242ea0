"""The media on a mesh: a patch for each, and ε² K."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import InputError, RunError
from ...formula.graph import Node, constant, variable
from ...runtime import parallel
from ...stepping.sampler import Sampler
from .arithmetic import Material, of_phi
from .equation import Equation
from .medium import Medium
from .patches import Sampled
from .phase import Phase

_PHASE = Phase(variable("well"), variable("per_gap"))


class Bulk:
    """The patch of one medium. Building it is collective."""

    def __init__(self, medium: Medium, conserve: str | None, sampler: Sampler) -> None:
        self.medium = medium
        self._nodes, mass = sampler.regions.nodes[medium.name], sampler.regions.mass[medium.name]
        kept = {"phi", *medium.fields, *medium.turning.uniform}
        values = vars(medium.phase) | {"weight": mass, "spread": mass}
        self._sampled = sampled = Sampled(sampler, self._nodes, kept, values)
        material = material_of(medium, conserve, _PHASE, sampled.symbolic)
        # A force that names a field is no data, and `NodalEquation.safe_s1` has to look for itself.
        is_data = kept.isdisjoint(medium.force.variables)
        self._force = sampled.symbolic(medium.force if is_data else constant(0), "data force")
        self._place = sampler.discretisation.numbering.place
        self.patch, self.depends_on_time = sampled.patch(material), sampled.depends_on_time
        with parallel.together(sampler.discretisation.comm):
            try:
                self.set_time(0.0)
            except RunError as error:
                raise InputError(str(error)) from error

    def set_time(self, t: float) -> None:
        self._sampled.set_time(t)
        if not (finite := np.isfinite(self._force_values())).all():
            where = self._place(int(finite.argmin()), self._nodes) if finite.ndim else "any node"
            raise RunError(f"driving_force: is not finite at {where}, t = {t:g}")

    def strongest_force(self) -> float:
        return float(np.abs(self._force_values()).max(initial=0))

    def _force_values(self) -> np.ndarray:
        return np.asarray(self._sampled.values[self._force.value])


def material_of(
    medium: Medium, conserve: str | None, phase: Phase, rewrite: Callable[[Node, str], Node]
) -> Material:
    """The physics of a medium, for the sweeps and the forms alike.

    `rewrite` gets each of the medium's graphs and a name for it, and gives one of the same value.
    """
    graphs = medium.potential.node, medium.slope.node, medium.curvature.node, medium.nodal_mobility
    energy, slope, curvature, mobility = (
        of_phi(rewrite(graph, f"number {k}")) for k, graph in enumerate(graphs)
    )
    force, multiplier = rewrite(medium.force, "force"), variable("multiplier")
    has_force, is_mass = not medium.force.is_number(0), conserve == "mass"
    on_phase = [force] * has_force + [multiplier] * (conserve == "volume")
    push = sum(on_phase[1:], on_phase[0]) if on_phase else None
    conserved: Any = (phase.value, phase.slope) if conserve else None
    if is_mass:
        conserved = (lambda u: u, lambda u: constant(1))

    def driven_slope(u: Node) -> Node:
        total = slope(u) if push is None else slope(u) - push * phase.slope(u)
        return total - multiplier if is_mass else total

    return Material(
        (lambda u: energy(u) - force * phase.value(u)) if has_force else energy,
        driven_slope,
        curvature if push is None else lambda u: curvature(u) - push * phase.curvature(u),
        mobility,
        phase.value,
        conserved,
    )


def cell_epsilons(equation: Equation, sampler: Sampler) -> np.ndarray | float:
    """ε at the midpoint of each cell, or the one number that it is. Collective."""
    first = equation.epsilon
    if first.op == "number" and all(medium.epsilon is first for medium in equation.media):
        return first.value
    discretisation = sampler.discretisation
    epsilons = np.empty(discretisation.cell_count)
    for medium in equation.media:
        cells = sampler.regions.cells[medium.name]
        with medium.named():
            epsilons[cells] = values = sampler.in_cells(medium.epsilon, cells, "epsilon")
            with parallel.together(discretisation.comm):
                if (bad := ~((values > 0) & (values < np.inf))).any():
                    raise InputError(
                        f"must be positive, but is {values[bad][0]:g} in a cell", "epsilon"
                    )
    return epsilons
