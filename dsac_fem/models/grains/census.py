"""The rows of grains.csv and of boundaries.csv. All is collective."""

import numpy as np

from ...mesh.discretisation import Discretisation
from ...mesh.periodic import translations
from ...runtime import parallel
from .fractions import Fractions
from .graph import Graph
from .profile import flat_profile
from .properties import Properties


def couples(graph: Graph, owners: np.ndarray, count: int) -> np.ndarray:
    """The grains that are the largest at the two ends of an edge, as first · count + second."""
    here, there = owners.repeat(np.diff(graph.starts)), graph.padded(owners)[graph.neighbours]
    is_boundary = here < there
    mine = np.unique(here[is_boundary].astype(np.int64) * count + there[is_boundary])
    return np.unique(np.concatenate(graph.comm.allgather(mine)))


def grains(
    fractions: Fractions, discretisation: Discretisation, couples: np.ndarray, lives: np.ndarray
) -> dict[str, np.ndarray]:
    """For those that live."""
    comm, ids, nodes = discretisation.comm, fractions.ids, fractions.rows.row_numbers()
    weights = fractions.values * discretisation.mass[nodes]

    def integral(values: np.ndarray | float) -> np.ndarray:
        mine = np.bincount(fractions.grains, weights * values, len(ids))
        return np.sum(comm.allgather(mine), axis=0)

    sizes = integral(1.0)
    mesh = discretisation.coarsest.mesh
    low, high = parallel.extent(comm, mesh.geometry.x)
    x = discretisation.numbering.coordinates()
    centres = np.array([integral(along[nodes]) for along in x]).T
    # Across periodic sides, each node counts at its image that is nearest to the grain.
    shifts = translations(mesh, discretisation.coarsest.pairs)
    for shift, dual in zip(shifts, np.linalg.pinv(shifts).T, strict=True):
        turns = dual @ (x - (low + high)[:, None] / 2)
        cosine, sine = (integral(f(2 * np.pi * turns)[nodes]) for f in (np.cos, np.sin))
        is_compact = np.hypot(cosine, sine) > 1e-6 * sizes
        middles = np.where(is_compact, np.arctan2(sine, cosine) / (2 * np.pi), 0)
        centres -= np.outer(integral(np.rint(turns[nodes] - middles[fractions.grains])), shift)
        with np.errstate(all="ignore"):
            outside = np.rint((centres / sizes[:, None] - (low + high) / 2) @ dual)
        centres -= np.outer(outside * sizes, shift)
    neighbours = np.bincount(np.concatenate(np.divmod(couples, len(ids))), minlength=len(ids))
    found = {"grain": ids[lives], "size": sizes[lives], "neighbours": neighbours[lives]}
    return found | dict(zip("xyz", centres[lives].T / sizes[lives], strict=True))


def boundaries(
    fractions: Fractions, graph: Graph, couples: np.ndarray, width: float, properties: Properties
) -> dict[str, np.ndarray]:
    """A boundary's size is the integral of the two grains' product, over that across a flat one."""
    ids, is_there = fractions.ids, fractions.values > 0
    nodes, grains, values = (
        a[is_there] for a in (fractions.rows.row_numbers(), *fractions.rows.arrays[:2])
    )
    mine, firsts, gap = np.zeros(len(couples)), np.arange(len(nodes)), 0
    while len(firsts := firsts[firsts + (gap := gap + 1) < len(nodes)]) and len(couples):
        firsts = firsts[nodes[firsts] == nodes[firsts + gap]]
        keys = grains[firsts].astype(np.int64) * len(ids) + grains[firsts + gap]
        rows = np.searchsorted(couples[:-1], keys)
        products = graph.mass[nodes[firsts]] * values[firsts] * values[firsts + gap]
        mine += np.bincount(rows, products * (couples[rows] == keys), len(couples))
    (first, second), own = np.divmod(couples, len(ids)), properties.appearance.orientations
    own = None if own and own.is_assumed_cubic and not properties.terms.needs_symmetry else own
    return {
        "grain_i": ids[first],
        "grain_j": ids[second],
        "size": np.sum(graph.comm.allgather(mine), axis=0) / (width * flat_profile().overlap),
        "misorientation": own.misorientations(first, second) if own else np.nan * first,
    }
