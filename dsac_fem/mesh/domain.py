"""The public `Domain`."""

import functools
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np

from ..errors import InputError, brief
from ..readers.meshes.data import SimplexMesh
from ..readers.meshes.groups import on_no_facet
from ..runtime import lifetime, parallel
from . import periodic as periodicity
from .building import facets_by_vertices

JOINED: weakref.WeakSet[dolfinx.mesh.Mesh] = weakref.WeakSet()  # the meshes of periodic domains


@dataclass(frozen=True)
class ListedFacets:
    """Facets by the input numbers of their vertices. Rank 0 holds all the rows."""

    rows: np.ndarray


@dataclass(frozen=True)
class ListedCells:
    """Cells by their input numbers. Rank 0 holds them all."""

    numbers: np.ndarray


@dataclass(frozen=True)
class Generated:
    """A mesh that gmsh made, with a hash of the geometry and settings. Rank 0 holds the arrays."""

    recipe: str
    arrays: SimplexMesh | None


class Domain:
    """A mesh of intervals, triangles or tetrahedra, with named parts and periodic sides.

    Args:
        mesh: A DOLFINx mesh, on any communicator.
        boundaries: Facet tags, whose numbers become the names. Or, for each name, local facet
            indices or a marker `marker(x)` as for `locate_entities_boundary`.
        periodic: The axes, of "x", "y" and "z", along which the two outermost sides are joined.
        regions: Cell tags, whose numbers become the names. Or, for each name, local cell indices
            or a marker `marker(x)` as for `locate_entities`. Regions may overlap.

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
        *,
        regions: Any = None,
    ) -> None:
        _require_supported(mesh)
        self.mesh = mesh
        self._boundaries = _by_name(mesh, boundaries, "facet", "boundaries")
        self._regions = _by_name(mesh, regions, "cell", "regions")
        self._region_aliases: dict[str, str] = {}
        self._strays: dict[str, str] = {}
        self._aliases: dict[str, str] = {}
        self.pairs = periodicity.pairs_of(mesh, periodic)
        if len(self.pairs):
            JOINED.add(mesh)

    @property
    def boundaries(self) -> tuple[str, ...]:
        """The names of the boundaries."""
        return tuple(self._boundaries)

    @property
    def regions(self) -> tuple[str, ...]:
        """The names of the groups of cells."""
        return tuple(self._regions)

    def cells(self, name: str | int) -> np.ndarray:
        """The cells of a region that this rank owns, by name or physical number. Collective."""
        name, key = str(name), f"region.{name}"
        if name not in self._regions and self._region_aliases.get(name) in self._regions:
            name = self._region_aliases[name]
        if name not in self._regions:
            is_boundary = name in self._boundaries or self._aliases.get(name) in self._boundaries
            problem = "this names a boundary, not cells" if is_boundary else "unknown region"
            known = ", ".join(self._regions) or "none; give them with physical groups"
            raise InputError(f"{problem}; the regions of the mesh: {known}", key)
        topology, comm = self.mesh.topology, lifetime.comm_of(self.mesh)
        index_map = topology.index_map(topology.dim)
        found = self._regions[name]
        if isinstance(found, ListedCells):
            (numbers, order), wanted = self._input_order, comm.bcast(found.numbers)
            places = np.searchsorted(numbers[:-1], wanted)
            found = order[places[numbers[places] == wanted]]
        with parallel.together(comm):
            if callable(found):
                found = dolfinx.mesh.locate_entities(self.mesh, topology.dim, found)
            found = np.asarray(found)
            count = index_map.size_local + index_map.num_ghosts
            if found.size and (
                found.dtype.kind not in "iu" or found.min() < 0 or found.max() >= count
            ):
                raise InputError(f"must be a marker, or cell indices from 0 to {count - 1}", key)
        self._regions[name] = found
        return np.unique(found[found < index_map.size_local].astype(np.int32))

    def facets(self, name: str | int) -> np.ndarray:
        """This rank's facets of a boundary, given by name or physical number. Collective."""
        name = str(name)
        if name not in self._boundaries:
            name = self._aliases.get(name, name)
        if name not in self._boundaries:
            raise InputError(self._why_no_boundary(name), f"boundary.{name}")
        # Facets cost time and memory, so they are made only when a boundary is asked for.
        dimension = self.mesh.topology.dim
        self.mesh.topology.create_connectivity(dimension - 1, dimension)
        found = self._boundaries[name]
        if isinstance(found, ListedFacets):
            found = facets_by_vertices(self.mesh, found.rows)
            if not lifetime.comm_of(self.mesh).allreduce(len(found)):
                raise InputError(on_no_facet(dimension), f"boundary.{name}")
        elif callable(found):
            found = dolfinx.mesh.locate_entities_boundary(self.mesh, dimension - 1, found)
        self._boundaries[name] = found
        return np.unique(np.asarray(found, dtype=np.int32))

    @functools.cached_property
    def _input_order(self) -> tuple[np.ndarray, np.ndarray]:
        """The input numbers of this rank's cells, in order and followed by −1; and those cells."""
        topology = self.mesh.topology
        numbers = topology.original_cell_index[: topology.index_map(topology.dim).size_local]
        order = np.argsort(numbers)
        return np.append(numbers[order], -1), order

    def _why_no_boundary(self, name: str) -> str:
        known = ", ".join(self._boundaries)
        is_region = name in self._regions or name in self._region_aliases
        if is_region and name not in self._aliases.values():
            hint = f"the boundaries are {known}" if known else "give the facets a physical group"
            return f"this names a region of cells, and a boundary needs facets; {hint}"
        known = known or "no names; give them with physical groups"
        return self._strays.get(name, f"unknown boundary; the mesh has {known}")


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
        regions = {name: ListedCells(numbers) for name, numbers in arrays.regions.items()}
        joins = periodicity.Joins(periodic, [arrays.pairs])
        super().__init__(mesh, boundaries, joins, regions=regions)
        self._region_aliases, self._strays = arrays.region_aliases, arrays.strays
        self._aliases, self.generated = arrays.aliases, generated
        self.ties = arrays.ties


def region_aliases(domain: Domain) -> dict[str, str]:
    """The name of each region that has a number beside it."""
    return domain._region_aliases  # noqa: SLF001 (a method would be public)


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


def _by_name(mesh: dolfinx.mesh.Mesh, groups: Any, kind: str, key: str) -> dict[str, Any]:
    dimension = mesh.topology.dim - (kind == "facet")
    if isinstance(groups, dolfinx.mesh.MeshTags) and groups.dim == dimension:
        numbers = np.unique(
            np.concatenate(lifetime.comm_of(mesh).allgather(np.unique(groups.values)))
        )
        return {str(number): groups.find(number) for number in numbers}
    if groups is not None and not isinstance(groups, Mapping):
        raise InputError(f"must be {kind} tags, or map names to {kind}s or markers", key)
    return {str(name): members for name, members in (groups or {}).items()}
