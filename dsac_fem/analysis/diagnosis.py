"""What would spoil a result on a mesh: bad edges, and cells too large for an interface."""

import math
from typing import Any

import numpy as np

from ..mesh.bodies import count_bodies
from ..mesh.discretisation import Discretisation, Stiffness
from ..mesh.domain import size_of
from ..runtime import parallel

# Cells across an interface: fewer than the first pin it to the mesh, and the second is advised.
_ACROSS = 2, 3
_COARSE_SHARE = 0.05  # of the domain, before it is worth a warning


def mesh_report(discretisation: Discretisation, stiffness: Stiffness) -> dict[str, Any]:
    """Collective."""
    return size_of(discretisation.domain) | {
        "unknowns": discretisation.numbering.total,
        "measure": discretisation.measure,
        "boundaries": list(discretisation.domain.boundaries),
        "regions": list(discretisation.domain.regions),
        "bad_edges": stiffness.bad_edges,
    }


def full_mesh_report(discretisation: Discretisation, stiffness: Stiffness) -> dict[str, Any]:
    """With what is too costly for every run. Collective."""
    return mesh_report(discretisation, stiffness) | {"bodies": count_bodies(discretisation.domain)}


def bad_edge_warnings(share: float, safeguards: bool) -> list[str]:
    if not share:
        return []
    outcome = (
        "The safeguards keep the bounds and the energy decay all the same, with some extra solves"
        if safeguards
        else "With safeguards = false, phi may leave its bounds"
    )
    return [
        f"{100 * share:.2g}% of the edges are bad edges: obtuse angles "
        "face them, "
        f"so the paper's proof of the bounds does not hold on this mesh. {outcome}"
    ]


def resolution(
    discretisation: Discretisation,
    widths: np.ndarray,
    sizes: np.ndarray | None = None,
    across: tuple[float, float] = _ACROSS,
) -> dict[str, Any]:
    """For interfaces of these widths at the unknowns, and cells of these sizes. Collective."""
    sizes, (fewest, advised) = discretisation.spacings() if sizes is None else sizes, across
    coarse = discretisation.mass[sizes > widths / fewest].sum()
    (coarse,), (largest, least) = parallel.reduce(
        discretisation.comm, [coarse], [sizes.max(initial=0), -widths.min(initial=np.inf)]
    )
    width = -least if math.isfinite(least) else None
    return {
        "interface_width": width,
        "cell_size": largest,
        "advised_cell_size": width and width / advised,
        "unresolved_share": coarse / discretisation.measure,
        "resolved": coarse <= _COARSE_SHARE * discretisation.measure,
    }
