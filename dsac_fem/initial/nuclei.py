"""The share of the upper phase, among nuclei."""

import numpy as np

from ..errors import InputError
from ..mesh.discretisation import Discretisation
from ..mesh.scattering import scattered, with_images
from ..runtime import parallel
from .kinds import Nuclei

_REACH = 7.0  # widths, where a profile has fallen below 1e-12
_CHUNK = 50_000  # vertices


def shares(nuclei: Nuclei, discretisation: Discretisation, widths: np.ndarray) -> np.ndarray:
    """At each unknown, where the interface has that width. Collective."""
    from scipy.spatial import KDTree

    finest = discretisation.finest_count()
    with parallel.together(discretisation.comm):
        if nuclei.count > finest:
            raise InputError("is more than the mesh has vertices", "nuclei.count")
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
