"""The look-out: a fixed mesh that samples the data between the vertices of the others.

It finds the extremes of the coefficients, and watches the data that is no formula.
"""

from collections.abc import Callable

import numpy as np

from ..mesh.refinement.coarse import Coarse
from ..mesh.refinement.trees import Trees
from ..stepping.protocols import Model
from . import marking
from .resolution import Resolution

type Discretise = Callable[[Trees], Model]


def even(coarse: Coarse, resolution: Resolution, discretise: Discretise) -> Model:
    """The model on the look-out points. Collective."""
    probes = resolution.probes
    return discretise(Trees(coarse, resolution.finest, 2.0**probes, least=probes))


def sharpened(lookout: Model, resolution: Resolution, discretise: Discretise) -> Model:
    """With the finest cells around the model's landmarks. Collective."""
    sites = lookout.landmarks()
    if not sites:
        return lookout
    trees, band = marking.mesh_of(lookout).trees, resolution.band
    is_site = np.any([(trees.points == site).all(axis=1) for site in sites], axis=0)
    wishes = marking.wishes(
        trees, np.where(is_site[trees.cells].any(axis=1), np.inf, 0), band, True
    )
    return discretise(Trees(trees.coarse, trees.finest, trees.leaves, wishes=[wishes], band=band))
