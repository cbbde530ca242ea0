"""Boundary conditions at the nodes."""

import numpy as np

from ..errors import InputError, RunError
from ..linalg.linear import LinearSolver
from ..mesh.discretisation import Discretisation
from ..model.equation import Equation
from ..model.functions import samples
from ..runtime import parallel
from .schemes import Coefficients


class Dirichlet:
    """The nodes with a fixed value. Where two boundaries meet, the later one holds."""

    def __init__(self, equation: Equation, discretisation: Discretisation) -> None:
        self._terms = equation
        on_boundary = {
            name: discretisation.boundary_unknowns(name) for name in equation.fixed_values
        }
        self.nodes = np.unique(np.concatenate([np.empty(0, np.intp), *on_boundary.values()]))
        self.steady = all(field.steady for field in equation.fixed_values.values())
        self._parts = [
            (
                field.key,
                np.searchsorted(self.nodes, nodes),
                field.at(discretisation.numbering.coordinates(nodes)),
            )
            for field, nodes in zip(
                equation.fixed_values.values(), on_boundary.values(), strict=True
            )
        ]

    def values(self, t: float) -> np.ndarray:
        values = np.empty(len(self.nodes))
        lower, upper = self._terms.bounds
        for key, places, at_time in self._parts:
            values[places] = part = at_time(t)
            if (outside := self._terms.outside(part)).any():
                reason = (
                    f"is {part[outside][0]:g} at t = {t:g}, "
                    f"outside the bounds [{lower:g}, {upper:g}]"
                )
                raise RunError(f"{key}: {reason}") if t else InputError(reason, key)
        return values.clip(lower, upper)


class Walls:
    """The wall energy of the contact angles, lumped on their nodes and stabilised like F."""

    def __init__(self, equation: Equation, discretisation: Discretisation) -> None:
        self._wall, self._bounds = equation.wall, equation.bounds
        weight, stabiliser = np.zeros((2, discretisation.numbering.size))
        for name, strength in equation.wall_strengths.items():
            area = discretisation.boundary_mass(name)
            if not parallel.total(discretisation.comm, area.sum()):
                raise InputError("lies inside the mesh, where there is no wall", f"boundary.{name}")
            weight += strength * area
            stabiliser += abs(strength) * area * (self._wall.max_curvature if self._wall else 0)
        self._nodes = np.flatnonzero(stabiliser)
        self._weight, self._stabiliser = weight[self._nodes], stabiliser[self._nodes]
        height = np.abs(self._wall.value(samples(self._bounds))).max() if self._wall else 0
        (self.magnitude,), (self.stiffest,) = parallel.reduce(
            discretisation.comm,
            [height * np.abs(self._weight).sum()],
            [(self._stabiliser / discretisation.mass[self._nodes]).max(initial=0)],
        )

    def add_to(
        self, step: Coefficients, phi: np.ndarray, previous: np.ndarray, system: LinearSolver
    ) -> None:
        if self._wall is not None:
            nodes = self._nodes
            phi_hat = step.predictor(phi[nodes], previous[nodes], self._bounds)
            slope = self._weight * self._wall.slope(phi_hat)
            stabiliser = self._stabiliser_at(step, phi_hat)
            system.diagonal[nodes] += step.theta * stabiliser
            system.rhs[nodes] -= step.stabilised(slope, stabiliser, phi[nodes], phi_hat)

    def defect(
        self, step: Coefficients, phi: np.ndarray, previous: np.ndarray, new: np.ndarray
    ) -> np.ndarray | None:
        """At every node, the force of the walls in the step less their true force."""
        if self._wall is None:
            return None
        nodes, defect = self._nodes, np.zeros_like(phi)
        phi_hat = step.predictor(phi[nodes], previous[nodes], self._bounds)
        middle = phi[nodes] + step.theta * (new[nodes] - phi[nodes])
        defect[nodes] = self._weight * (self._wall.slope(phi_hat) - self._wall.slope(middle))
        defect[nodes] += self._stabiliser_at(step, phi_hat) * (middle - phi_hat)
        return defect

    def _stabiliser_at(self, step: Coefficients, phi_hat: np.ndarray) -> np.ndarray:
        if step.s1 is None and self._wall is not None:
            return self._weight * self._wall.curvature(phi_hat)
        return self._stabiliser

    def energy(self, phi: np.ndarray) -> float:
        return float(self._weight @ self._wall.value(phi[self._nodes])) if self._wall else 0.0
