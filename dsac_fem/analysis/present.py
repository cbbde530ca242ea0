"""The measures of a simulation's present state. No rank holds more than its part of the mesh."""

from typing import Any

import numpy as np

from ..runtime import parallel
from . import shapes


def measures(sim: Any) -> dict[str, Any]:
    """Collective."""
    comm, domain, summary = sim.comm, sim.domain, sim.summary()
    mesh, dofmap, phi = domain.mesh, sim.phi.function_space.dofmap, sim.phi.x.array
    sim.phi.x.scatter_forward()
    cells = dofmap.list[: mesh.topology.index_map(mesh.topology.dim).size_local]
    nodes = np.zeros(len(phi), dtype=np.int32)
    nodes[dofmap.list] = mesh.geometry.dofmaps[0]
    points, level = mesh.geometry.x[nodes], sum(summary["wells"]) / 2

    unknown, (followers, leaders) = mesh.geometry.input_global_indices[nodes], domain.pairs.T
    follows = np.isin(unknown, followers)
    unknown[follows] = leaders[np.searchsorted(followers, unknown[follows])]
    wells = np.tile(summary["wells"], (len(cells), 1))
    for name, own in summary["region_wells"].items():
        wells[domain.cells(name)] = own

    with parallel.together(comm):
        sums = [
            *shapes.volumes(points, cells, phi, wells),
            shapes.interface(points, cells, phi, level),
        ]
        count, labels = shapes.parts(cells, phi > level, unknown)
    (upper, whole, interface), _ = parallel.reduce(comm, sums)
    ghosts = comm.allgather(unknown[dofmap.index_map.size_local :])
    is_shared = (labels >= 0) & np.isin(unknown, np.concatenate([leaders, *ghosts]))
    domains = _joined(comm, count, unknown[is_shared], labels[is_shared])
    return dict(zip(shapes.COLUMNS, (sim.t, upper / whole, interface, domains), strict=True))


def _joined(comm: parallel.Comm, count: int, unknown: np.ndarray, labels: np.ndarray) -> int:
    """The number of parts of all ranks, where those that share an unknown are one."""
    counts = comm.allgather(count)
    labels = np.concatenate(comm.allgather(labels + sum(counts[: comm.rank])))
    everywhere = np.concatenate(comm.allgather(unknown))
    _, first, own = np.unique(everywhere, return_index=True, return_inverse=True)
    return shapes.components(sum(counts), labels, labels[first][own])[0]
