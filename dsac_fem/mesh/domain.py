"""The public `Domain`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np

from ..errors import InputError, brief
from ..runtime import lifetime
from . import periodic as periodicity
from .building import facets_by_vertices
from .files.data import SimplexMesh


@dataclass(frozen=True)
class ListedFacets:
    """Facets by the input numbers of their vertices. Rank 0 holds all the rows."""

    rows: np.ndarray


@dataclass(frozen=True)
class Generated:
    """A mesh that gmsh made, with a hash of the geometry and settings. Rank 0 holds the arrays."""

    recipe: str
    arrays: SimplexMesh | None


class Domain:
    """A mesh of intervals, triangles or tetrahedra, with named boundaries and periodic sides.

    Args:
        mesh: A DOLFINx mesh, on any communicator.
        boundaries: Facet tags, whose numbers become the names. Or, for each name, local facet
            indices or a marker `marker(x)` as for `locate_entities_boundary`.
        periodic: The axes, of "x", "y" and "z", along which the two outermost sides are joined.

    Attributes:
        mesh: The DOLFINx mesh.
        pairs: For each periodic image, a row of its vertex and the one that it stands for, by their
            `input_global_indices`. Every rank has them all.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        boundaries: Any = None,
        periodic: Sequence[str] | periodicity.Joins = (),
    ) -> None:
        _require_supported(mesh)
        self.mesh = mesh
        self._boundaries = _by_name(mesh, boundaries)
        self._aliases: dict[str, str] = {}
        self.pairs = periodicity.pairs_of(mesh, periodic)

    @property
    def boundaries(self) -> tuple[str, ...]:
        """The names of the boundaries."""
        return tuple(self._boundaries)

    def facets(self, name: str | int) -> np.ndarray:
        """This rank's facets of a boundary, given by name or physical number. Collective."""
        name = str(name)
        if name not in self._boundaries:
            name = self._aliases.get(name, name)
        if name not in self._boundaries:
            known = ", ".join(self._boundaries) or "no names; give them with physical groups"
            raise InputError(f"unknown boundary; the mesh has {known}", f"boundary.{name}")
        # Facets cost time and memory, so they are made only when a boundary is asked for.
        dimension = self.mesh.topology.dim
        self.mesh.topology.create_connectivity(dimension - 1, dimension)
        found = self._boundaries[name]
        if isinstance(found, ListedFacets):
            found = facets_by_vertices(self.mesh, found.rows)
        elif callable(found):
            found = dolfinx.mesh.locate_entities_boundary(self.mesh, dimension - 1, found)
        self._boundaries[name] = found
        return np.unique(np.asarray(found, dtype=np.int32))


class FileDomain(Domain):
    """A domain from a file, whose groups have numbers beside their names."""

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        arrays: SimplexMesh,
        periodic: Sequence[str],
        generated: Generated | None,
    ) -> None:
        boundaries = {name: ListedFacets(rows) for name, rows in arrays.boundaries.items()}
        super().__init__(mesh, boundaries, periodicity.Joins(periodic, [arrays.pairs]))
        self._aliases, self.generated = arrays.aliases, generated


def size_of(domain: Domain) -> dict[str, int]:
    topology = domain.mesh.topology
    return {
        "dimension": topology.dim,
        "vertices": topology.index_map(0).size_global,
        "cells": topology.index_map(topology.dim).size_global,
    }


def _require_supported(mesh: Any) -> None:
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(f"must be a Domain or a DOLFINx mesh, not {brief(mesh)}", "domain")
    kind = mesh.topology.cell_name()
    if kind not in ("interval", "triangle", "tetrahedron"):
        problem = f"has {kind} cells"
    elif mesh.geometry.cmaps[0].degree != 1:
        problem = "has curved cells"
    elif mesh.geometry.x.dtype != np.float64:
        problem = "is in single precision"
    else:
        return
    raise InputError(
        f"the mesh {problem}, and the schemes need straight intervals, triangles or tetrahedra "
        "in float64; read_mesh converts a file to those",
        "domain",
    )


def _by_name(mesh: dolfinx.mesh.Mesh, boundaries: Any) -> dict[str, Any]:
    if isinstance(boundaries, dolfinx.mesh.MeshTags) and boundaries.dim == mesh.topology.dim - 1:
        numbers = np.unique(
            np.concatenate(lifetime.comm_of(mesh).allgather(np.unique(boundaries.values)))
        )
        return {str(number): boundaries.find(number) for number in numbers}
    if boundaries is not None and not isinstance(boundaries, Mapping):
        raise InputError("must be facet tags, or map names to facets or markers", "boundaries")
    return {str(name): facets for name, facets in (boundaries or {}).items()}
