"""The connected parts of a mesh."""

import numpy as np

from ..readers.meshes.proximity import components
from ..runtime import lifetime, parallel
from .building import cell_nodes
from .domain import Domain


def count_bodies(domain: Domain) -> int:
    """Cells are connected by a common vertex, also across periodic sides. Collective."""
    comm, geometry = lifetime.comm_of(domain.mesh), domain.mesh.geometry
    ids, nodes = geometry.input_global_indices, geometry.index_map()
    parts = components(cell_nodes(domain.mesh), len(ids))
    count = int(parts.max(initial=-1)) + 1
    first = comm.exscan(count) or 0
    ghosts = np.concatenate(comm.allgather(ids[nodes.size_local :]))
    shared = np.isin(ids, ghosts) | np.isin(ids, domain.pairs)
    gathered = comm.gather(np.column_stack([first + parts[shared], ids[shared]]))
    total = comm.allreduce(count)

    def across_ranks() -> int:
        """In a graph of the ranks' parts, followed by the vertices that link them."""
        part, vertex = np.concatenate(gathered or []).T
        known = np.unique(vertex)
        links = np.column_stack([part, total + np.searchsorted(known, vertex)])
        links = np.concatenate([links, total + np.searchsorted(known, domain.pairs)])
        return int(components(links, total + len(known)).max()) + 1

    return parallel.from_root(comm, across_ranks)
