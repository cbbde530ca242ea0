"""The wall energy of the contact angles, lumped on their nodes and stabilised like F."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...formula.functions import samples
from ...formula.graph import Node, apply, call
from ...runtime import parallel
from ...stepping.bounds import Bounds
from ...stepping.sampler import Sampler
from .arithmetic import Material
from .boundary import WallEnergy
from .equation import Equation
from .medium import Medium
from .patches import Patch

_SHARPEST = 0.01  # the squared sine of half the angle of a wedge

type _Term = Callable[[Node], Node]


class Walls:
    """
    Attributes:
        patches: One for each medium and sign of cos ϑ. Its weight is −ε cos ϑ times the area.
        magnitude: The size of the wall energy, for its rounding.
        stiffest: The largest stabiliser over the mass of its node.
    """

    def __init__(self, equation: Equation, sampler: Sampler, epsilons: np.ndarray | float) -> None:
        discretisation = sampler.discretisation
        comm, self.patches = discretisation.comm, list[Patch[Material]]()
        self._strengths, self._discretisation = equation.wall_strengths, discretisation
        self._unspread: list[tuple[Patch[Material], list[str], np.ndarray]] = []
        self.magnitude = self.stiffest = 0.0
        if not equation.wall_strengths:
            return
        for name in equation.wall_strengths:
            discretisation.wall_mass(name)
        magnitude, stabiliser = 0.0, np.zeros_like(discretisation.mass)
        for medium in equation.media:
            factor, cells = (
                np.zeros(discretisation.cell_count),
                sampler.regions.cells[medium.name],
            )
            factor[cells] = epsilons[cells] if isinstance(epsilons, np.ndarray) else epsilons
            for name in () if medium.anisotropy.is_number(1) else equation.wall_strengths:
                if parallel.total(comm, discretisation.boundary_mass(name, factor).sum()):
                    medium.require_isotropic(f"boundary.{name}.contact_angle")
            for sign in (1, -1):
                names = [
                    n for n, strength in equation.wall_strengths.items() if sign * strength > 0
                ]
                weight: Any = sum(
                    equation.wall_strengths[name] * discretisation.boundary_mass(name, factor)
                    for name in names
                )
                if not parallel.total(comm, bool(np.any(weight))):
                    continue
                wall = medium.wall(f"boundary.{names[0]}.contact_angle")
                nodes = np.flatnonzero(weight)
                heights = _heights(medium, sampler, nodes)
                weight = weight[nodes] * heights**0.5
                own = {"s1": sign * wall.max_curvature, "weight": weight}
                self.patches.append(Patch(_material(wall, equation.bounds), nodes, own))
                mass = _mass(medium, sampler)[nodes]
                self._unspread.append(
                    (self.patches[-1], names, wall.max_curvature * heights * mass)
                )
                magnitude += np.abs(wall.value(samples(equation.bounds))).max() * abs(weight.sum())
                stabiliser[nodes] += wall.max_curvature * np.abs(weight)
        (self.magnitude,), (self.stiffest,) = parallel.reduce(
            comm, [magnitude], [(stabiliser / discretisation.mass).max(initial=0)]
        )

    def spread_out(self) -> None:
        """Give each patch its `spread`: the weight of its term, were it spread over a layer.

        The layer is one interface width thick, or else as thin as the fastest mode that the wall
        can start, so that it is unstable when the wall is. That mode is thinner in a wedge, by the
        square of the sine of half its angle. Collective.
        """
        discretisation = self._discretisation
        while self._unspread:
            patch, names, factor = self._unspread.pop()
            areas = np.array([discretisation.boundary_mass(name)[patch.nodes] for name in names])
            normal = np.sum([*map(discretisation.boundary_normals, names)], axis=0)[:, patch.nodes]
            area = areas.sum(axis=0)
            cosine = np.array([self._strengths[name] for name in names]) @ areas / area
            flatness = ((normal / area) ** 2).sum(axis=0).clip(_SHARPEST)
            patch.values["spread"] = factor * cosine * np.maximum(1 / 4, abs(cosine) / flatness)


def flat_beyond(bounds: Bounds, energy: _Term, slope: _Term, curvature: _Term) -> Material:
    """A wall's energy ends at the wells, which are the bounds until those are widened."""

    def within(u: Node) -> Node:
        return apply("min", apply("max", u, bounds[0]), bounds[1])

    def or_zero(term: _Term) -> _Term:
        return lambda u: apply("where", u == within(u), term(u), 0)

    return Material(lambda u: energy(within(u)), or_zero(slope), or_zero(curvature))


def _mass(medium: Medium, sampler: Sampler) -> np.ndarray:
    """The medium's share of the mass of every node."""
    regions, found = sampler.regions, np.zeros_like(sampler.discretisation.mass)
    found[regions.nodes[medium.name]] = regions.mass[medium.name]
    return found


def _material(wall: WallEnergy, bounds: Bounds) -> Material:
    splines = wall.value, wall.slope, wall.curvature
    return flat_beyond(bounds, *(functools.partial(call, spline) for spline in splines))


def _heights(medium: Medium, sampler: Sampler, nodes: np.ndarray) -> Any:
    """The height of the potential's barrier at these nodes, over that at the first site."""
    evaluate = sampler.evaluator({"height": medium.relative_height()}, nodes)
    with parallel.together(sampler.discretisation.comm):
        return evaluate(0.0)["height"]
