"""The rows of grains.csv. All is collective."""

import itertools

import numpy as np

from ...mesh.discretisation import Discretisation
from ...mesh.periodic import translations
from ...runtime import parallel
from .supports import Supports


def rows(
    supports: Supports, discretisation: Discretisation, owners: np.ndarray, lives: np.ndarray
) -> dict[str, np.ndarray]:
    """For the grains that live. `owners` has the id of the largest at each node."""
    comm, ids, nodes = discretisation.comm, supports.ids, supports.pairs().row_numbers()
    squares = supports.levels[0] ** 2
    weights = squares * (discretisation.mass / supports.leaders()[0].clip(1e-300))[nodes]

    def integral(values: np.ndarray | float) -> np.ndarray:
        mine = np.bincount(supports.grains, weights * values, len(ids))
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
        centres -= np.outer(integral(np.rint(turns[nodes] - middles[supports.grains])), shift)
        with np.errstate(all="ignore"):
            outside = np.rint((centres / sizes[:, None] - (low + high) / 2) @ dual)
        centres -= np.outer(outside * sizes, shift)
    neighbours = _neighbours(discretisation, np.searchsorted(ids, owners), len(ids))
    found = {"grain": ids[lives], "size": sizes[lives], "neighbours": neighbours[lives]}
    return found | dict(zip("xyz", centres[lives].T / sizes[lives], strict=True))


def _neighbours(discretisation: Discretisation, owners: np.ndarray, count: int) -> np.ndarray:
    """Two grains are neighbours if they are the largest at the two ends of an edge."""
    at_dofs = discretisation.numbering.on_dofs(owners.astype(float)).astype(np.int32)
    corners = at_dofs[discretisation.space.dofmap.list[: discretisation.cell_count]]
    corners = np.sort(corners[(corners != corners[:, :1]).any(axis=1)], axis=1).astype(np.int64)
    keys = [(i * count + j)[i != j] for i, j in itertools.combinations(corners.T, 2)]
    couples = np.unique(
        np.concatenate(discretisation.comm.allgather(np.unique(np.concatenate(keys))))
    )
    return np.bincount(np.concatenate(np.divmod(couples, count)), minlength=count)
