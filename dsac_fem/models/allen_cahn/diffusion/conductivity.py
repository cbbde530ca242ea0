"""A conductivity that may jump from one cell to the next."""

from typing import Any

import numpy as np

from ....formula.evaluation import Batch
from ....formula.formula import Live, live_names
from ....formula.graph import Node, hoisted
from ....formula.kernel import evaluated
from ....mesh import transfer
from ....runtime import parallel
from ..nodal import NodalEquation


def may_jump(graph: Node) -> bool:
    return not graph.variables.isdisjoint("xyz") or any(map(_is_broken, live_names([graph])))


class CellConductivity:
    """The mean over a cell's corners, with the place at its midpoint. All is collective.

    A node on a jump would give the value of one side to the cells on both. A discontinuous DOLFINx
    function is taken at the midpoint too.
    """

    def __init__(self, nodal: NodalEquation, graph: Node, unknowns: list[str]) -> None:
        self._nodal, self._unknowns, self._live = nodal, unknowns, live_names([graph])
        mesh, parts = nodal.discretisation, dict[str, Node]()
        self._graph = hoisted(graph, graph.variables.difference("xyz"), parts, "place")
        self._corners = mesh.space.dofmap.list[: mesh.cell_count].T
        with parallel.together(mesh.comm), np.errstate(all="ignore"):
            found = Batch([*parts.values()])(dict(zip("xyz", mesh.midpoints().T, strict=True)))
        self._fixed: dict[str, Any] = dict(
            zip(parts, map(np.ascontiguousarray, found), strict=True)
        )
        self._read: dict[Live, np.ndarray] = {}  # the nodal values when each was last taken

    def at(self, levels: list[np.ndarray], t: float) -> np.ndarray:
        """In each cell that this rank owns."""
        mesh, given = self._nodal.discretisation, self._nodal.sampler.functions()
        for name in filter(_is_broken, self._live):
            if self._read.get(name) is not given[name]:
                self._fixed[name] = transfer.cell_values(name.function, mesh, name.key)
            self._read[name] = given.pop(name)
        given |= zip(self._unknowns, levels, strict=True)
        on_dofs = {
            name: mesh.numbering.on_dofs(values)
            for name, values in given.items()
            if name in self._graph.variables and np.ndim(values)
        }
        corners, total = self._corners[: None if on_dofs else 1], np.zeros(mesh.cell_count)
        with parallel.together(mesh.comm):
            for dofs in corners:
                values = given | self._fixed | {k: v[dofs] for k, v in on_dofs.items()} | {"t": t}
                total += evaluated((self._graph,), values)[0].clip(0)
        return total / len(corners)


def _is_broken(name: Live) -> bool:
    return hasattr(name.function, "x") and name.function.ufl_element().discontinuous
