"""The share of the upper phase, among nuclei."""

import numpy as np

from ..errors import InputError
from ..mesh.discretisation import Discretisation
from ..mesh.scattering import scattered, with_images
from ..runtime import limits, parallel
from .kinds import Nuclei

_REACH = 7.0  # widths, where a profile has fallen below 1e-12
_CHUNK = 50_000  # vertices
_MOST_LAYERS = 100


def require_room(nuclei: Nuclei, discretisation: Discretisation, widths: np.ndarray) -> None:
    """Refuse a count that the mesh cannot show, or that memory cannot hold. Collective."""
    comm, dimension = discretisation.comm, discretisation.domain.mesh.topology.dim
    finest, measure = discretisation.finest_count(), discretisation.measure
    width = parallel.largest(comm, np.where(np.isfinite(widths), widths, 0))
    with parallel.together(comm):
        if nuclei.count > finest:
            raise InputError("is more than the mesh has vertices", "nuclei.count")
        if nuclei.count * min((nuclei.radius + width) ** dimension / measure, 1) > _MOST_LAYERS:
            reason = f"is so large that the nuclei would cover the domain over {_MOST_LAYERS} times"
            raise InputError(reason, "nuclei.count")
    if discretisation.is_refined:  # each gets the finest cells, a width around it at least
        share = min(nuclei.count * (2 * width) ** dimension / measure, 1)
        limits.require_memory(max(finest * share, nuclei.count), dimension, "nuclei.count", comm)


def shares(nuclei: Nuclei, discretisation: Discretisation, widths: np.ndarray) -> np.ndarray:
    """At each unknown, where the interface has that width. Collective."""
    from scipy.spatial import KDTree

    seeds = scattered(nuclei.count, nuclei.seed, discretisation)
    tree = KDTree(with_images(seeds, discretisation.coarsest))
    x, found = discretisation.numbering.coordinates().T, np.zeros(len(widths))
    widths = np.where(np.isfinite(widths), widths, discretisation.spacings())
    for start in range(0, len(x), _CHUNK):
        rows = slice(start, start + _CHUNK)
        reach = nuclei.radius + _REACH * widths[rows].max()
        pairs = KDTree(x[rows]).sparse_distance_matrix(tree, reach, output_type="ndarray")
        profiles = (1 + np.tanh(2 * (nuclei.radius - pairs["v"]) / widths[rows][pairs["i"]])) / 2
        found[rows] = np.bincount(pairs["i"], profiles, len(x[rows]))
    return found.clip(max=1)
