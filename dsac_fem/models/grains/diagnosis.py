"""What `check` says of grains on a mesh, and what a run warns of or refuses at its start."""

import math
from typing import Any

import numpy as np

from ...errors import InputError
from ...mesh.discretisation import Discretisation
from ...runtime import limits, parallel
from .graph import BUDGET, RING
from .supports import CUT

_BALL = {1: 1.0, 2: math.pi / 4, 3: math.pi / 6}  # over its diameter to that power
# In widths, from a boundary to the end of a support: the core, and three rings of a quarter.
_REACH = math.log(1 / CUT - 1) / 4 + BUDGET / RING / 4
_BYTES_PER_PAIR = 150  # at least
_NOTABLE = 0.05  # of the grains


def require_room(count: int, discretisation: Discretisation, width: float, key: str) -> None:
    """Refuse that many grains before their supports are listed. Collective."""
    comm, dimension = discretisation.comm, discretisation.domain.mesh.topology.dim
    finest, vertices = discretisation.finest_count(), float(discretisation.numbering.total)
    across = (discretisation.measure / count / _BALL[dimension]) ** (1 / dimension)
    if discretisation.is_refined:  # the boundaries will get the finest cells, a width deep
        vertices = max(vertices, finest * min(1, dimension * width / across))
    at_a_node = min((1 + 2 * _REACH * width / across) ** dimension, count)
    needed, available = vertices * at_a_node * _BYTES_PER_PAIR, limits.memory(comm)
    with parallel.together(comm):
        if count > finest:
            raise InputError(
                f"{count:,} grains are more than the mesh has vertices; use smaller cells",
                key,
            )
        if needed > available:
            raise InputError(
                f"{count:,} grains with boundaries {width:.3g} wide need over "
                f"{needed / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB are available; "
                "use fewer grains, a smaller width, or more machines",
                key,
            )


def warnings(report: dict[str, Any], sizes: np.ndarray, dimension: int) -> list[str]:
    found, width = [], report["interface_width"]
    if not report["resolved"]:
        found.append(
            f"the mesh does not resolve the boundaries in {report['unresolved_share']:.0%} of the "
            f"domain: they are {width:.3g} wide and cells reach {report['cell_size']:.3g}, so they "
            f"can stick to the mesh. Use a width of {4 * report['cell_size']:.2g}, or cells of "
            f"{width / 4:.2g}, which [refine] gives at the boundaries alone"
        )
    across = (sizes / _BALL[dimension]) ** (1 / dimension) / width
    if len(sizes) > 1 and ((across < 1).any() or (across < 2).mean() > _NOTABLE):
        found.append(
            f"{(across < 2).sum()} of the {len(sizes)} grains are too small for the width: they "
            f"are less than two widths across ({2 * width:.3g}), so their sizes and rates "
            "are wrong. Use a smaller width, with smaller cells"
        )
    return found


def describe(report: dict[str, Any]) -> dict[str, str]:
    verdict = "resolved" if report["resolved"] else "not resolved"
    width, cells = report["interface_width"], report["cell_size"]
    phases = ", ".join(f"{group} in phase {k}" for k, group in report["symmetries"].items())
    return {
        "grains": str(report["grains"]),
        **({"symmetry": phases} if phases else {}),
        "grain boundaries": f"{verdict}: {width:.3g} wide, with cells up to {cells:.3g}",
        "boundary energy": f"{report['interface_energy']:.6g}",
    }
