"""Which cells are small enough for an interface. All is collective."""

import math
from typing import Any

from ...analysis.diagnosis import resolution
from ...mesh.discretisation import Discretisation
from ...runtime import parallel
from . import interface
from .nodal import NodalEquation
from .profile import SLACK

# The advised cell, as a share of the largest. It is the second where fields or a mobility that
# depends on φ leave an error in h², and in 3D where gmsh's edges far exceed its given size.
_ADVISED = 0.85, 0.7
_FAR_TOO_LARGE = 1.5  # times the limit, which no cell may be
# In widths. The radius of curvature that a model with fields is resolved for, as they drive its
# fronts; the largest one that any model is; and the least one on uneven cells.
_RADIUS_WITH_FIELDS, _LARGEST_RADIUS, _LEAST_RADIUS = 30.0, 3000.0, 15.0
# By dimension. Measured: uneven cells hold a front that is driven by a radius, in widths, of over
# this times (cells across)^2.5 / unevenness. In more dimensions, more of their faults cancel.
_HOLDING = {1: 0.1, 2: 0.34, 3: 1.0}


def fewest_cells(nodal: NodalEquation, width: float, unevenness: float = 0.0) -> float:
    """Across an interface of that width, for its speed to be right in the corrected space.

    The weaker what drives an interface, the sooner a mesh holds it. We allow for a curvature of
    half the mesh's extent, for a constant driving force, and for a tilt between the wells.
    """
    mesh, found = nodal.discretisation, math.sqrt(8)
    holding = _HOLDING[mesh.domain.mesh.topology.dim]
    for medium, correction in zip(nodal.equation.media, nodal.corrections, strict=True):
        for profile in {own.profile for own in medium.potentials if own.profile}:
            force = abs(medium.force.value) if medium.force.op == "number" else 0.0
            radii = [profile.energy / profile.width / f for f in (force, profile.tilt) if f]
            radius = min(max([mesh.extent() / 2 / width, *radii]), _LARGEST_RADIUS)
            radius = min(radius, _RADIUS_WITH_FIELDS) if nodal.is_coupled else radius
            uneven = (SLACK * max(radius, _LEAST_RADIUS) * unevenness / holding) ** 0.4
            found = max(found, profile.fewest_cells(correction, radius), uneven)
    return found


def advised_cells(nodal: NodalEquation, width: float) -> float:
    """Across an interface, on an adaptive mesh."""
    return fewest_cells(nodal, width) / _advised(nodal, False)


def report(nodal: NodalEquation, is_adaptive: bool) -> dict[str, Any]:
    """The facts of `analysis.diagnosis.resolution`. An adaptive mesh counts its finest cells."""
    mesh = nodal.discretisation
    if not mesh.is_corrected:
        return resolution(mesh, interface.widths(nodal))
    widths = interface.widths(nodal, is_levelled=True)
    sizes = mesh.spacings() if is_adaptive else Discretisation.spacings(mesh)
    unevenness = 0.0 if is_adaptive else mesh.unevenness
    fewest = fewest_cells(nodal, -parallel.largest(mesh.comm, -widths), unevenness)
    is_solid = unevenness > 0.01 and mesh.domain.mesh.topology.dim == 3
    advised = fewest / _advised(nodal, is_solid)
    fewest /= 1.001 + 2 * unevenness  # the limit is on the usual cell, and some are larger
    found = resolution(mesh, widths, sizes, (fewest, advised))
    worst = parallel.largest(mesh.comm, sizes / widths) * fewest
    return found | {"resolved": found["resolved"] and worst <= _FAR_TOO_LARGE}


def _advised(nodal: NodalEquation, is_solid: bool) -> float:
    mobilities = (medium.mobility.node for medium in nodal.equation.media)
    has_error = nodal.is_coupled or any("phi" in graph.variables for graph in mobilities)
    return _ADVISED[is_solid or has_error]
