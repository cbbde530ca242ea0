"""The unknowns of a refined mesh."""

import functools

import numpy as np

from ..box import GRIDS
from ..discretisation import Discretisation
from ..domain import Domain
from ..order import VertexOrder
from .domain import RefinedDomain


class RefinedDiscretisation(Discretisation):
    """
    Attributes:
        tree_vertices: The vertex of the trees at each unknown.
    """

    is_refined = True
    domain: RefinedDomain

    def __init__(self, domain: RefinedDomain, is_corrected: bool = False) -> None:
        super().__init__(domain, is_corrected)
        self.trees, self.coarsest = domain.trees, domain.trees.coarse.domain
        self.tree_vertices = domain.vertices[self.numbering.nodes[self.numbering.dofs]]

    def cell_sizes(self) -> np.ndarray:
        """An interface would get the finest cells."""
        trees, coarse = self.trees, self.trees.coarse
        return (coarse.spacings / 2.0 ** (trees.finest // coarse.dimension))[trees.roots]

    def spacings(self) -> np.ndarray:
        return self._largest_cells()

    def noise_keys(self) -> np.ndarray:
        """A refined box gets the noise of the uniform box with its finest cells."""
        if box := GRIDS.get(self.coarsest):
            levels = int(self.trees.finest.max()) // self.trees.coarse.dimension
            return box.numbers(self.numbering.coordinates(), levels)
        return super().noise_keys()

    def refinement(self, order: VertexOrder) -> dict[str, np.ndarray]:
        keys = order.gather(self.trees.keys[self.tree_vertices])
        return {"keys": keys, "leaves": self.trees.leaves, "aligned": self.trees.aligned}


@functools.singledispatch
def discretise(domain: Domain, is_corrected: bool) -> Discretisation:
    """Of either kind, as the user may start a simulation on the mesh of an adaptive one."""
    return Discretisation(domain, is_corrected)


discretise.register(RefinedDomain, RefinedDiscretisation)
