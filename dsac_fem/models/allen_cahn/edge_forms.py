"""The terms of the corrected space in UFL. All but `share` are constant in a cell."""

import itertools
from typing import Any

import dolfinx
import ufl

from ...formula.to_ufl import to_ufl
from ...mesh.discretisation import Discretisation
from . import edges
from .edges import ADDED, Correction, Slope
from .medium import Medium


class EdgeForms:
    """Building it is collective.

    Attributes:
        share: At each corner of a cell, its mass over an even part. It is for vertex quadrature.
    """

    def __init__(self, discretisation: Discretisation) -> None:
        mesh, shapes = discretisation.domain.mesh, discretisation.shapes
        self.share = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 1)))
        dofs = self.share.function_space.dofmap.list[: discretisation.cell_count]
        self.share.x.array[dofs] = shapes.shares / shapes.shares.mean(axis=1, keepdims=True)
        self.share.x.scatter_forward()
        self._strength = discretisation.cellwise(edges.strengths(shapes.obtuseness))
        corners, inverse = ufl.geometry.CellVertices(mesh), ufl.JacobianInverse(mesh)
        count = corners.ufl_shape[0]
        later = [inverse[k, :] for k in range(count - 1)]
        self._hats = hats = [-sum(later[1:], later[0]), *later]
        self._arms = [corners[k, :] - ufl.SpatialCoordinate(mesh) for k in range(count)]
        self._edges = [  # each with its w, over the volume
            (corners[a, :] - corners[b, :], -ufl.dot(hats[a], hats[b]))
            for a, b in itertools.combinations(range(count), 2)
        ]

    def added(self, correction: Correction, phi: Any, change: Any, test: Any, kind: Slope) -> Any:
        """The derivative of the added energy at `phi + change`, linearised at `phi`."""
        found, graphs = 0, (ADDED.pull, ADDED.secant if kind else ADDED.stiffness)
        for edge, w in self._edges:
            d, moved, tested = (ufl.dot(ufl.grad(u), edge) for u in (phi, change, test))
            pull, stiffness = (to_ufl(g, d=d, **correction._asdict()) for g in graphs)
            found += w * (pull + stiffness * moved) * tested
        return self._strength * found

    def straight_slope(self, medium: Medium, correction: Correction, phi: Any) -> Any:
        """The gradient of ψ, from which an anisotropy takes its normal."""
        pairs = zip(self._at_corners(phi - sum(medium.wells) / 2), self._hats, strict=True)
        cubes = [s**3 * hat for s, hat in pairs]
        return ufl.grad(phi) + correction.cubic * sum(cubes[1:], cubes[0])

    def turned(self, medium: Medium, correction: Correction, phi: Any, turn: Any, test: Any) -> Any:
        """How the energy changes as the normal turns. `turn` is |∇ψ|² times ∂(a²/2)/∂∇ψ."""
        slope, energy = self.straight_slope(medium, correction, phi), 0
        for edge, w in self._edges:
            d = ufl.dot(ufl.grad(phi), edge)
            energy += w * (
                d * d + 2 * self._strength * to_ufl(ADDED.energy, d=d, **correction._asdict())
            )
        corners = self._at_corners(phi - sum(medium.wells) / 2), self._at_corners(test), self._hats
        return (energy / ufl.max_value(ufl.dot(slope, slope), 1e-280)) * sum(
            (1 + 3 * correction.cubic * s * s) * v * ufl.dot(turn, hat)
            for s, v, hat in zip(*corners, strict=True)
        )

    def _at_corners(self, function: Any) -> list[Any]:
        return [function + ufl.dot(ufl.grad(function), arm) for arm in self._arms]
