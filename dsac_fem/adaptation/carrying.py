"""From the unknowns of one refined mesh to those of another."""

import numpy as np

from ..mesh.refinement.domain import RefinedDomain
from ..mesh.refinement.interpolation import Interpolation
from ..mesh.refinement.trees import Trees
from ..models.allen_cahn.nodal import NodalEquation
from ..runtime import parallel
from ..stepping.state import State


class Carrier:
    """Each new value is an old one or a mean of them. All is collective.

    Attributes:
        is_new: For each vertex of the new trees, whether the old ones lack it.
        vertices: That of each new unknown.
    """

    def __init__(self, old: NodalEquation, new: NodalEquation) -> None:
        self._interpolation = Interpolation(trees_of(old), trees_of(new))
        self.is_new = self._interpolation.is_new
        self._old = old.discretisation.numbering
        vertices, nodes = _domain(old).vertices, self._old.nodes
        dofs = np.flatnonzero(nodes < len(vertices))
        self._dofs = np.empty_like(dofs)  # of each old vertex
        self._dofs[vertices[nodes[dofs]]] = dofs
        numbering = new.discretisation.numbering
        self.vertices = _domain(new).vertices[numbering.nodes[numbering.dofs]]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self._interpolation(self._old.on_dofs(values)[self._dofs])[self.vertices]


def carried(state: State, old: NodalEquation, new: NodalEquation) -> State:
    """The state on another mesh, with the fixed values in place there. Collective."""
    carry, fixed = Carrier(old, new), new.dirichlet.nodes

    def transfer(past: list[np.ndarray]) -> list[np.ndarray]:
        levels = [*map(carry, past)]
        with parallel.together(new.discretisation.comm):
            exact, present = new.dirichlet.values(state.last.t), levels[0][fixed]
        for level in levels:
            level[fixed] = exact + (level[fixed] - present)
        return levels

    return state.carried(transfer)


def trees_of(nodal: NodalEquation) -> Trees:
    return _domain(nodal).trees


def _domain(nodal: NodalEquation) -> RefinedDomain:
    assert isinstance(nodal.discretisation.domain, RefinedDomain)
    return nodal.discretisation.domain
