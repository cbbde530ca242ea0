"""One rank's piece of a snapshot, from which files are written and pictures are drawn."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import dolfinx
import numpy as np

from ..storage.series import ANGLE
from .building import dof_nodes
from .domain import Domain
from .periodic import leaders_of
from .regions import region_numbers


class Piece(NamedTuple):
    """The vertices and cells that a rank owns. Periodic images are vertices of their own.

    Attributes:
        cells: Rows of vertices, which are numbered through the pieces of all ranks.
        point_data: The fields, and with periodic sides `unknown`, which images share. With
            contact angles, `ANGLE` has that of each point's wall, and otherwise 90.
        cell_data: `region`, if the domain has any.
    """

    points: np.ndarray
    cells: np.ndarray
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]


def piece_of(
    domain: Domain,
    fields: Iterable[dolfinx.fem.Function],
    preferred: Iterable[str],
    angles: Mapping[str, float],
) -> Piece:
    """Of P1 functions in one space. Where regions overlap, the preferred win. Collective.

    `angles` are the contact angles of the boundaries.
    """
    fields, mesh = [*fields], domain.mesh
    space = fields[0].function_space
    vertices, cells = space.dofmap.index_map, mesh.topology.index_map(mesh.topology.dim)
    index = np.int32 if cells.size_global * (mesh.topology.dim + 1) < 2**31 else np.int64
    numbers = np.concatenate([np.arange(*vertices.local_range), vertices.ghosts]).astype(index)
    owned = dof_nodes(space)[: vertices.size_local]
    point_data = {field.name: field.x.array[: vertices.size_local] for field in fields}
    if len(domain.pairs):
        point_data["unknown"] = leaders_of(mesh.geometry.input_global_indices[owned], domain.pairs)
    for name, degrees in angles.items():
        dofs = dolfinx.fem.locate_dofs_topological(
            space, mesh.topology.dim - 1, domain.facets(name)
        )
        point_data.setdefault(ANGLE, np.full(len(owned), 90, np.float32))[
            dofs[dofs < len(owned)]
        ] = degrees
    return Piece(
        mesh.geometry.x[owned],
        numbers[space.dofmap.list[: cells.size_local]],
        point_data,
        {"region": region_numbers(domain, preferred)} if domain.regions else {},
    )
