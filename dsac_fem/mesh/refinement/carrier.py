"""From the unknowns of one refined mesh to those of another."""

import numpy as np

from .discretisation import RefinedDiscretisation
from .interpolation import Interpolation


class Carrier:
    """Each new value is an old one or a mean of them. All is collective.

    Attributes:
        is_new: For each vertex of the new trees, whether the old ones lack it.
        vertices: That of each new unknown.
    """

    def __init__(self, old: RefinedDiscretisation, new: RefinedDiscretisation) -> None:
        self._interpolation = Interpolation(old.trees, new.trees)
        self.is_new, self.vertices = self._interpolation.is_new, new.tree_vertices
        self._old = old.numbering
        vertices, nodes = old.domain.vertices, self._old.nodes
        dofs = np.flatnonzero(nodes < len(vertices))
        self._dofs = np.empty_like(dofs)  # of each old vertex
        self._dofs[vertices[nodes[dofs]]] = dofs

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self._interpolation(self._old.on_dofs(values)[self._dofs])[self.vertices]
