"""The look-out: a fixed mesh that sees the data between the vertices of the others."""

from collections.abc import Callable

import numpy as np

from ..mesh.refinement.coarse import Coarse
from ..mesh.refinement.trees import Trees
from ..models.allen_cahn.nodal import NodalEquation
from . import marking
from .carrying import trees_of
from .resolution import Resolution

type Discretise = Callable[[Trees], NodalEquation]


def even(coarse: Coarse, resolution: Resolution, discretise: Discretise) -> NodalEquation:
    """The equation on the look-out points. Collective."""
    probes = resolution.probes
    return discretise(Trees(coarse, resolution.finest, 2.0**probes, least=probes))


def sharpened(
    lookout: NodalEquation, resolution: Resolution, discretise: Discretise
) -> NodalEquation:
    """With the finest cells where the wells are outermost, if they vary in space. Collective.

    Those settle the bounds and h(φ), which must be as on the finest mesh whatever the present one.
    """
    sites = [
        [site[axis] for axis in "xyz"]
        for medium in lookout.equation.media
        if medium.wells_vary
        for site in lookout.sampler.sites(medium.name, [medium.potential.node])
    ]
    if not sites:
        return lookout
    trees, band = trees_of(lookout), resolution.band
    is_site = np.any([(trees.points == site).all(axis=1) for site in sites], axis=0)
    wishes = marking.wishes(
        trees, np.where(is_site[trees.cells].any(axis=1), np.inf, 0), band, True
    )
    return discretise(Trees(trees.coarse, trees.finest, trees.leaves, wishes=[wishes], band=band))
