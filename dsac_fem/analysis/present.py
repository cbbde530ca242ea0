"""The measures of a simulation's present state. No rank holds more than its part of the mesh."""

from typing import Any

import numpy as np

from ..mesh.building import dof_nodes
from ..mesh.periodic import leaders_of
from ..runtime import parallel
from . import shapes
from .run import require_phases


def measures(sim: Any) -> dict[str, Any]:
    """Collective."""
    comm, domain, summary = sim.comm, sim.domain, sim.summary()
    require_phases(summary)
    mesh, dofmap, phi = domain.mesh, sim.phi.function_space.dofmap, sim.phi.x.array
    sim.phi.x.scatter_forward()
    cells = dofmap.list[: mesh.topology.index_map(mesh.topology.dim).size_local]
    nodes = dof_nodes(sim.phi.function_space)
    points, level = mesh.geometry.x[nodes], sum(summary["wells"]) / 2

    unknown = leaders_of(mesh.geometry.input_global_indices[nodes], domain.pairs)
    wells = np.tile(summary["wells"], (len(cells), 1))
    for name, own in summary["region_wells"].items():
        wells[domain.cells(name)] = own

    with parallel.together(comm):
        sums = [
            *shapes.volumes(points, cells, phi, wells, summary["space"]),
            shapes.interface(points, cells, phi, level),
        ]
        count, labels = shapes.parts(cells, phi > level, unknown)
    (upper, whole, interface), _ = parallel.reduce(comm, sums)
    ghosts = comm.allgather(unknown[dofmap.index_map.size_local :])
    is_shared = (labels >= 0) & np.isin(unknown, np.concatenate([domain.pairs[:, 1], *ghosts]))
    domains = _joined(comm, count, unknown[is_shared], labels[is_shared])
    return dict(zip(shapes.COLUMNS, (sim.t, upper / whole, interface, domains), strict=True))


def _joined(comm: parallel.Comm, count: int, unknown: np.ndarray, labels: np.ndarray) -> int:
    """The number of parts of all ranks, where those that share an unknown are one."""
    counts = comm.allgather(count)
    labels = np.concatenate(comm.allgather(labels + sum(counts[: comm.rank])))
    everywhere = np.concatenate(comm.allgather(unknown))
    _, first, own = np.unique(everywhere, return_index=True, return_inverse=True)
    return shapes.components(sum(counts), labels, labels[first][own])[0]
