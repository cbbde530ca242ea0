"""The unknowns: one for each vertex, except that periodic images share one."""

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from ..errors import place
from ..runtime import lifetime
from .building import dof_nodes, vertex_names
from .domain import Domain
from .periodic import leaders_of


class Numbering:
    """Maps between the unknowns that this rank owns and the degrees of freedom of the P1 space.

    Attributes:
        size: The number of unknowns on this rank.
        dofs: The local degree of freedom of each.
        ids: The name of each one's vertex, which does not depend on the ranks.
        nodes: The row of `mesh.geometry.x` for every local degree of freedom, ghosts included.
        unknowns: The global number of the unknown at each of those. This rank's start at `first`.
    """

    def __init__(self, domain: Domain, space: dolfinx.fem.FunctionSpace) -> None:
        mesh, index_map = domain.mesh, space.dofmap.index_map
        self.comm = comm = lifetime.comm_of(mesh)
        self._geometry = mesh.geometry
        self._owned_dofs = index_map.size_local
        self.nodes = dof_nodes(space)
        ids = mesh.geometry.input_global_indices[self.nodes]

        followers, leaders = domain.pairs.T
        follows = np.isin(ids, followers)
        self.dofs = np.flatnonzero(~follows[: self._owned_dofs]).astype(np.int32)
        self.size = len(self.dofs)
        self.total: int = comm.allreduce(self.size)
        self.first: int = comm.exscan(self.size) or 0
        self.ids = vertex_names(mesh)[self.nodes[self.dofs]]

        # The global unknown of every local degree of freedom.
        unknown = dolfinx.la.vector(index_map, dtype=np.int64)
        unknown.array[self.dofs] = self.first + np.arange(self.size)
        unknown.scatter_forward()
        if len(leaders):
            chiefs = np.unique(leaders)
            of_chief = np.full(len(chiefs), -1, dtype=np.int64)
            mine = np.flatnonzero(np.isin(ids[self.dofs], chiefs))
            of_chief[np.searchsorted(chiefs, ids[self.dofs[mine]])] = self.first + mine
            comm.Allreduce(MPI.IN_PLACE, of_chief, MPI.MAX)
            their_leaders = leaders_of(ids[follows], domain.pairs)
            unknown.array[follows] = of_chief[np.searchsorted(chiefs, their_leaders)]
        self.unknowns = unknown.array.astype(PETSc.IntType)

        self._is_all_mine = comm.size == 1 and not len(leaders)
        self._global = self.vector()
        self._local = PETSc.Vec().createSeq(len(ids), comm=MPI.COMM_SELF)
        wanted = PETSc.IS().createGeneral(self.unknowns, comm=MPI.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._global, wanted, self._local, None)

    def coordinates(self, unknowns: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Of these unknowns, with shape (3, n). Only the set-up needs them, so none are kept."""
        return np.ascontiguousarray(self._geometry.x[self.nodes[self.dofs[unknowns]]].T)

    def owned(self, dof_values: np.ndarray) -> np.ndarray:
        """The values of this rank's unknowns, as a view where that can be."""
        is_plain = self.size == self._owned_dofs
        return dof_values[: self.size] if is_plain else dof_values.take(self.dofs)

    def place(self, number: int, among: np.ndarray | slice = slice(None)) -> str:
        """Where one of these unknowns is, for a message."""
        return place(self._geometry.x[self.nodes[self.dofs[among][number]], : self._geometry.dim])

    def vector(self, values: np.ndarray | None = None) -> PETSc.Vec:
        """A PETSc vector over the unknowns. It shares its memory with `values`."""
        values = np.zeros(self.size) if values is None else values
        return PETSc.Vec().createWithArray(values, (self.size, self.total), comm=self.comm)

    def spread(self, values: np.ndarray, dof_values: np.ndarray) -> None:
        """Copy the unknowns to all their degrees of freedom, ghosts included. Collective."""
        if self._is_all_mine:
            dof_values[:] = values
            return
        self._global.placeArray(values)
        self._local.placeArray(dof_values)
        self._scatter.scatter(self._global, self._local)
        self._global.resetArray()
        self._local.resetArray()

    def on_dofs(self, values: np.ndarray) -> np.ndarray:
        """`spread` into a new array, or the same one where that can be. Collective."""
        if self._is_all_mine:
            return values
        dof_values = np.empty(len(self.nodes))
        self.spread(values, dof_values)
        return dof_values

    def collect(self, dof_values: np.ndarray) -> np.ndarray:
        """For each unknown, the sum over its degrees of freedom on all ranks. Collective."""
        self._local.array[:] = dof_values
        self._global.set(0)
        self._scatter.scatter(self._local, self._global, addv=True, mode=True)
        return self._global.array_r.copy()

    def identification(self) -> PETSc.Mat:
        """P, which copies the unknowns to the owned degrees of freedom."""
        rows = self._owned_dofs
        csr = np.arange(rows + 1, dtype=PETSc.IntType), self.unknowns[:rows], np.ones(rows)
        sizes = (rows, None), (self.size, self.total)
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=self.comm)
