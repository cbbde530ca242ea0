"""The width that suits a mesh, what `check` says of grains, and what a run warns of or refuses."""

import math
from typing import Any

import numpy as np

from ...analysis.diagnosis import resolution
from ...errors import CoarseMesh, InputError, SmallGrains
from ...initial.thinness import BYTES_PER_VERTEX, CELLS_ACROSS, NOTABLE
from ...linalg.settings import Solver
from ...mesh.box import GRIDS
from ...mesh.discretisation import Discretisation
from ...runtime import limits, parallel
from ...stepping.protocols import Model
from .fractions import Fractions
from .profile import flat_profile

_BALL = {1: 1.0, 2: math.pi / 4, 3: math.pi / 6}  # over its diameter to that power
_BYTES_PER_ENTRY = 150  # at least
_IN_PAPERS_SPACE = 4  # cells across a boundary, by default
_PER_UNEVENNESS, _BISECTED = 2.0, 1.25  # more cells, where they differ or were cut from such
_LEAST = 0.9  # of the advised cells across, below which a mesh slows a boundary or holds it
_DRAWABLE = 1.9  # cells across, from which the first fractions have the right sizes
_FAR_TOO_LARGE = 1.5  # times the limit, which no cell may be


def cells_across(mesh: Discretisation, is_adaptive: bool) -> float:
    """Those that a boundary should span. Collective."""
    if is_adaptive:
        return CELLS_ACROSS * (1 if mesh.coarsest in GRIDS else _BISECTED)
    return CELLS_ACROSS * (1 + _PER_UNEVENNESS * mesh.unevenness)


def default_width(mesh: Discretisation, is_adaptive: bool) -> float:
    """It suits all but the largest twentieth of the cells, by volume. Collective."""
    if not mesh.is_corrected:
        return _IN_PAPERS_SPACE * mesh.typical_size()
    sizes, volumes = _sizes(mesh, is_adaptive), mesh.mass
    if is_adaptive:
        sizes, volumes = mesh.cell_sizes(), mesh.shapes.shares.sum(axis=1)
    largest = parallel.largest(mesh.comm, sizes)
    percents = (100 * (1 - sizes / largest) + 1e-6).astype(int)  # below the largest
    filled = np.cumsum(mesh.comm.allreduce(np.bincount(percents, volumes, 101)))
    size = largest * (1 - int(np.argmax(filled > NOTABLE * mesh.measure)) / 100)
    size = max(size, 1.01 * _LEAST * largest / _FAR_TOO_LARGE)
    return float(f"{cells_across(mesh, is_adaptive) * size:.6g}")


def cells(mesh: Discretisation, width: float, is_adaptive: bool) -> dict[str, Any]:
    """The facts of `analysis.diagnosis.resolution`. Collective."""
    advised = cells_across(mesh, is_adaptive) if mesh.is_corrected else CELLS_ACROSS
    widths, fewest = np.full(len(mesh.mass), width), _LEAST * advised
    found = resolution(mesh, widths, _sizes(mesh, is_adaptive), (fewest, advised))
    is_resolved = found["resolved"] and found["cell_size"] * fewest <= _FAR_TOO_LARGE * width
    return found | {"resolved": is_resolved}


def require_room(count: int, discretisation: Discretisation, width: float, key: str) -> None:
    """Refuse that many grains before they are listed. Collective."""
    comm, dimension = discretisation.comm, discretisation.domain.mesh.topology.dim
    finest, vertices = discretisation.finest_count(), float(discretisation.numbering.total)
    across = (discretisation.measure / count / _BALL[dimension]) ** (1 / dimension)
    band, needed = 2 * flat_profile().reach * width, 0.0
    if discretisation.is_refined:  # the boundaries will get the finest cells
        vertices = max(vertices, finest * min(1, dimension * band / across))
        needed = vertices * BYTES_PER_VERTEX[dimension]
    needed += vertices * min((1 + band / across) ** dimension, count) * _BYTES_PER_ENTRY
    available = limits.memory(comm)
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
                "use fewer grains, another width, or more machines",
                key,
            )


def warnings(
    model: Model, report: dict[str, Any], fractions: Fractions
) -> list[str | Warning | InputError]:
    """An error among them refuses to take steps. Collective.

    Raises:
        CoarseMesh: If the mesh cannot even show the start, and the case does not mean that.
    """
    found, width, mesh = (
        list[str | Warning | InputError](),
        report["interface_width"],
        model.discretisation,
    )
    if not report["resolved"]:
        share, advised = max(report["unresolved_share"], 0.01), report["advised_cell_size"]
        fault = (
            f"the mesh does not resolve a boundary in {share:.0%} of the domain: it is "
            f"{width:.3g} wide and cells reach {report['cell_size']:.3g}"
        )
        advice = f"Use cells of {advised:.2g}, which [refine] gives at the boundaries alone"
        if _runs_as_given(model):
            found.append(f"{fault}, so it can stick to the mesh. {advice}, or a larger width")
        elif width < _DRAWABLE * report["cell_size"]:
            raise CoarseMesh(fault, advised, "width")
        else:
            found.append(CoarseMesh(fault, advised, "width"))
    radii = _inner_radii(fractions, mesh.comm)
    if (usual := np.sort(radii)[int(NOTABLE * len(radii))]) < 1:
        fault = (
            f"{(radii < 1).sum():,} of the {len(radii):,} grains are under two widths "
            f"({2 * width:.3g}) thick"
        )
        found.append(SmallGrains(fault, 1 if usual > 0.25 else 2))
    if model.setup.solver != Solver():
        found.append("[solver] has no effect on grains, whose steps need no linear solver")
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


def _inner_radii(fractions: Fractions, comm: parallel.Comm) -> np.ndarray:
    """In widths, of the largest ball in each grain, by how far it outweighs any other somewhere."""
    rows, values, profile = fractions.rows, fractions.values, flat_profile()
    rivals = np.maximum.reduceat(values * (values <= 0.5), rows.starts[:-1]).repeat(rows.counts)
    np.maximum.at(
        peaks := np.zeros(len(fractions.ids)), fractions.grains, values / (values + rivals + 1e-300)
    )
    return np.interp(np.max(comm.allgather(peaks), axis=0), profile.fractions, profile.depths)


def _runs_as_given(model: Model) -> bool:
    return bool(model.setup.refine) or not model.discretisation.is_corrected


def _sizes(mesh: Discretisation, is_adaptive: bool) -> np.ndarray:
    """At the nodes. An adaptive mesh counts its finest cells."""
    return mesh.spacings() if is_adaptive else Discretisation.spacings(mesh)
