"""The lumped mass vector m and the stiffness matrix K, assembled once."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from ..errors import InputError
from ..runtime import lifetime, parallel
from ..runtime.compiling import compile_form
from . import periodic
from .building import cell_nodes
from .domain import Domain
from .numbering import Numbering
from .order import VertexOrder
from .shapes import Shapes, edges_of, shapes_of

# Both are fractions of the diagonal entry of the row.
_ZERO = 1e-14
_BAD_EDGE = 1e-9


@dataclass(frozen=True)
class Stiffness:
    matrix: PETSc.Mat
    bad_edges: float  # the fraction of edges with K_ij > 0, on which the paper's theorems fail
    trace: float
    stiffest: float  # Λ = max K_ii / m_i
    scale: float  # the power of two above its largest entry

    def times(self, values: np.ndarray, numbering: Numbering) -> np.ndarray:
        """Collective."""
        vectors = numbering.vector(values), numbering.vector(product := np.empty_like(values))
        self.matrix.mult(*vectors)
        for vector in vectors:
            vector.destroy()
        return product


class Discretisation:
    """m and K over the unknowns. Nothing changes them.

    Args:
        domain: The mesh.
        is_corrected: Whether a cell's corners get their `Shapes.shares` of it, or equal parts.

    Attributes:
        coarsest: The domain that the user gave.
    """

    is_refined = False

    def __init__(self, domain: Domain, is_corrected: bool = False) -> None:
        self.is_corrected, self.space_name = is_corrected, "corrected" if is_corrected else "paper"
        self.domain = self.coarsest = domain
        self.comm = lifetime.comm_of(domain.mesh)
        lifetime.collect(self.comm)
        self.vertices: int = domain.mesh.topology.index_map(0).size_global
        self.cell_count = len(cell_nodes(domain.mesh))  # of this rank
        self.space = dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 1))
        self.numbering = Numbering(domain, self.space)
        if is_corrected:
            self.mass = self._collected(self.shapes.shares)
        else:  # the integral of a basis function is its weight in vertex quadrature
            self.mass = self._lumped(ufl.TestFunction(self.space) * ufl.dx)
        self.mass.setflags(write=False)
        self.measure = parallel.total(self.comm, self.mass.sum())

    @functools.cached_property
    def stiffness(self) -> Stiffness:
        """K. It is assembled on first use, which is collective."""
        return self.weighted_stiffness(None)

    @functools.cached_property
    def shapes(self) -> Shapes:
        """Of this rank's cells. Collective."""
        geometry = self.domain.mesh.geometry
        return shapes_of(cell_nodes(self.domain.mesh), geometry.x, geometry.dim, self.comm)

    def forget_shapes(self) -> None:
        """They take as much memory as the mesh, and come back on demand. Collective."""
        vars(self).pop("shapes", None)

    def weighted_stiffness(self, factors: np.ndarray | None) -> Stiffness:
        """K with a factor for each cell. Collective."""
        matrix = self._by_edges(factors) if self.is_corrected else self._by_form(factors)
        starts, columns, values = matrix.getValuesCSR()
        sizes, diagonal = matrix.getSizes(), matrix.getDiagonal().array.copy()
        matrix.destroy()
        with np.errstate(all="ignore"):
            ratios = diagonal / self.mass
        threshold = np.repeat(_BAD_EDGE * diagonal, np.diff(starts))
        positive = int(np.count_nonzero(values > threshold) - np.count_nonzero(diagonal))
        (trace, bad, edges), (stiffest, largest) = parallel.reduce(
            self.comm,
            [diagonal.sum(), positive, len(values) - len(diagonal)],
            [ratios.max(initial=0), diagonal.max(initial=0)],
        )
        if not np.isfinite(stiffest):
            raise InputError("the mesh has a degenerate cell, of no volume; remesh", "domain")

        threshold *= _ZERO / _BAD_EDGE  # stored zeros would be half of the matrix on a 3D box
        keep = ~((values < threshold) & (values > np.negative(threshold, out=threshold)))
        starts[1:] = np.cumsum(np.add.reduceat(keep, starts[:-1], dtype=starts.dtype))
        csr = starts, columns[keep], values[keep]
        matrix = PETSc.Mat().createAIJ(sizes, csr=csr, comm=self.comm)
        scale = 2.0 ** np.frexp(largest or 1.0)[1]
        return Stiffness(matrix, bad / max(edges, 1), trace, stiffest, scale)

    def weighted_mass(self, factors: np.ndarray) -> np.ndarray:
        """m with a factor for each cell. Collective."""
        if self.is_corrected:
            return self._collected(self.shapes.shares * factors[:, None])
        return self._lumped(self.cellwise(factors) * ufl.TestFunction(self.space) * ufl.dx)

    def cellwise(self, values: np.ndarray) -> dolfinx.fem.Function:
        """The function with these values in the cells of this rank. Collective."""
        function = dolfinx.fem.Function(self._cell_space)
        function.x.array[self._cell_space.dofmap.list[: self.cell_count, 0]] = values
        function.x.scatter_forward()
        return function

    def midpoints(self) -> np.ndarray:
        x, corners = self.domain.mesh.geometry.x, cell_nodes(self.domain.mesh).T
        return functools.reduce(np.add, (x[corner] for corner in corners)) / len(corners)

    def cell_sizes(self) -> np.ndarray:
        """As an interface would meet them. On a grid, that is its spacing."""
        mesh, cells = self.domain.mesh, np.arange(self.cell_count, dtype=np.int32)
        return mesh.h(mesh.topology.dim, cells) / np.sqrt(mesh.topology.dim)

    def finest_count(self) -> float:
        """About how many unknowns there would be with the finest cells everywhere. Collective."""
        mine = (self.mass / self.spacings() ** self.domain.mesh.topology.dim).sum()
        return max(parallel.total(self.comm, mine), self.numbering.total)

    def spacings(self) -> np.ndarray:
        """At each unknown, the size of the largest cell. Its mass tells that of regular ones."""
        if self.is_corrected:
            return self._mean_spacings
        return np.maximum(self._largest_cells(), self.mass ** (1 / self.domain.mesh.topology.dim))

    @functools.cached_property
    def unevenness(self) -> float:
        """How much the sizes of the cells around a node differ, over their mean. Collective."""
        if self._is_even:
            return 0.0
        logarithms = np.log(self.shapes.spacings / self.extent())
        first, second = (self.weighted_mass(logarithms**k) for k in (1, 2))
        variance = parallel.total(self.comm, (second - first**2 / self.mass).sum()) / self.measure
        return round(math.sqrt(max(variance, 0)), 3)

    def neighbour_distances(self) -> np.ndarray:
        """Around each unknown, by K and m. Where cells are stretched, the shorter. Collective."""
        diagonal = self.stiffness.matrix.getDiagonal().array_r.clip(1e-300)
        return np.sqrt(2 * self.domain.mesh.topology.dim * self.mass / diagonal)

    def laplacian(self, values: np.ndarray) -> np.ndarray:
        """K times the values. Collective."""
        return self.stiffness.times(values, self.numbering)

    def typical_size(self) -> float:
        """Of the cells that fill most of the mesh, the same on any ranks. Collective."""
        sizes, dimension = self.cell_sizes(), self.domain.mesh.topology.dim
        mine = [(sizes**dimension) @ sizes, (sizes**dimension).sum()]
        mine.append(0 if self.is_refined else self.mass @ self.neighbour_distances())
        longest, weight, regular = parallel.reduce(self.comm, mine)[0]
        return float(f"{max(longest / weight, regular / self.measure):.9g}")

    def extent(self) -> float:
        """The side of a cube as large as the mesh."""
        return self.measure ** (1 / self.domain.mesh.topology.dim)

    def noise_keys(self) -> np.ndarray:
        """What seeds the random value of each unknown."""
        return self.numbering.ids

    def refinement(self, order: VertexOrder) -> dict[str, np.ndarray]:
        """What it takes to make this mesh from the coarsest again, on rank 0. Collective."""
        return {}

    def boundary_mass(self, name: str, factors: np.ndarray | None = None) -> np.ndarray:
        """Each unknown's share of the outer area of a boundary, with a factor for each cell."""
        factor = self.cellwise(np.ones(self.cell_count) if factors is None else factors)
        return self._lumped(factor * ufl.TestFunction(self.space) * self._ds(name))

    def wall_mass(self, name: str) -> np.ndarray:
        """`boundary_mass`, for a condition that needs an outer area."""
        if not parallel.total(self.comm, (areas := self.boundary_mass(name)).sum()):
            raise InputError("lies inside the mesh, where there is no wall", f"boundary.{name}")
        return areas

    def boundary_normals(self, name: str) -> np.ndarray:
        """`boundary_mass` with the outer normal in it: a row for each axis."""
        mesh, ds = self.domain.mesh, self._ds(name)
        term = ufl.FacetNormal(mesh) * ufl.TestFunction(self.space)
        axes = (dolfinx.fem.Constant(mesh, axis) for axis in np.eye(mesh.geometry.dim))
        return np.array([self._lumped(ufl.dot(axis, term) * ds) for axis in axes])

    def boundary_unknowns(self, name: str) -> np.ndarray:
        """This rank's unknowns on a boundary, which may also run through the inside. Collective."""
        facets, dimension = self._open_facets(name), self.domain.mesh.topology.dim - 1
        marks = np.zeros(len(self.numbering.nodes))
        marks[dolfinx.fem.locate_dofs_topological(self.space, dimension, facets)] = 1
        return np.flatnonzero(self.numbering.collect(marks))

    @functools.cached_property
    def _is_even(self) -> bool:
        """Whether all cells have one size, as those of a grid do."""
        (least,), (largest,) = parallel.extent(self.comm, self.shapes.spacings[:, None])
        return bool(largest - least < 1e-9 * largest)

    @functools.cached_property
    def _mean_spacings(self) -> np.ndarray:
        """Over the cells around each unknown. Their long edges count the most."""
        if self._is_even:
            return np.full(len(self.mass), parallel.largest(self.comm, self.shapes.spacings))
        sizes = self.shapes.spacings / (unit := self.extent())
        return unit * (self.weighted_mass(sizes**4) / self.mass) ** 0.25

    @functools.cached_property
    def _joined_facets(self) -> np.ndarray:
        return periodic.joined_facets(self.domain.mesh, self.domain.pairs)

    @functools.cached_property
    def _cell_space(self) -> dolfinx.fem.FunctionSpace:
        return dolfinx.fem.functionspace(self.domain.mesh, ("DG", 0))

    def _largest_cells(self) -> np.ndarray:
        mesh, numbering, sizes = self.domain.mesh, self.numbering, self.cell_sizes()
        at_nodes = np.zeros(len(mesh.geometry.x))
        for corners in cell_nodes(mesh).T:
            np.maximum.at(at_nodes, corners, sizes)
        return at_nodes[numbering.nodes[numbering.dofs]]

    def _ds(self, name: str) -> ufl.Measure:
        mesh = self.domain.mesh
        tags = dolfinx.mesh.meshtags(mesh, mesh.topology.dim - 1, self._open_facets(name), 1)
        return ufl.ds(1, domain=mesh, subdomain_data=tags)

    def _open_facets(self, name: str) -> np.ndarray:
        """The facets of a boundary, less those that periodic sides have closed."""
        facets = self.domain.facets(name)
        open_facets = np.setdiff1d(facets, self._joined_facets)
        given, left = parallel.reduce(self.comm, [len(facets), len(open_facets)])[0]
        if not left:
            problem = "is a periodic side" if given else "has no facets in the mesh"
            raise InputError(f"{problem}, so it takes no condition", f"boundary.{name}")
        return open_facets

    def _collected(self, at_corners: np.ndarray) -> np.ndarray:
        """For each unknown, the sum over the cells around it."""
        dofs, count = self.space.dofmap.list[: self.cell_count], len(self.numbering.nodes)
        return self.numbering.collect(np.bincount(dofs.ravel(), at_corners.ravel(), count))

    def _lumped(self, form: Any) -> np.ndarray:
        return self.numbering.collect(
            dolfinx.fem.assemble_vector(compile_form(form, self.comm)).array
        )

    def _by_form(self, factors: np.ndarray | None) -> PETSc.Mat:
        u, v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        factor = 1 if factors is None else self.cellwise(factors)
        form = compile_form(factor * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, self.comm)
        matrix = dolfinx.fem.petsc.assemble_matrix(form, kind="aij")
        matrix.assemble()
        if len(self.domain.pairs):
            product = getattr(matrix, "ptap", None) or matrix.PtAP  # its name before PETSc 3.17
            unjoined, matrix = matrix, product(self.numbering.identification())
            unjoined.destroy()
        return matrix

    def _by_edges(self, factors: np.ndarray | None) -> PETSc.Mat:
        """In a third of the time and memory, with the kernels of the corrected space."""
        mesh, numbering = self.domain.mesh, self.numbering
        dofs = self.space.dofmap.list[: self.cell_count]
        edges = edges_of(cell_nodes(mesh), mesh.geometry.x, mesh.geometry.dim, dofs, factors)
        ends = np.column_stack([edges["near"], edges["far"]])
        counts = 1 + numbering.collect(np.bincount(ends.ravel(), None, len(numbering.nodes)))
        counts = counts if len(counts) else np.zeros(1)  # PETSc hangs if one rank gives none
        most = numbering.size, numbering.total - numbering.size
        room = [counts.clip(max=columns).astype(PETSc.IntType) for columns in most]
        sizes, ends = [(numbering.size, numbering.total)] * 2, numbering.unknowns[ends]
        matrix = PETSc.Mat().createAIJ(sizes, nnz=room, comm=self.comm)
        matrix.setValuesRCV(ends, ends, np.outer(edges["entry"], [-1, 1, 1, -1]), addv=True)
        matrix.assemble()
        return matrix
