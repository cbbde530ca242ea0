"""Whether a simulation is the one that a checkpoint belongs to."""

import functools
from typing import Any

import numpy as np

from ..mesh.building import cell_nodes, vertex_names
from ..mesh.domain import Domain, size_of
from ..runtime import hashing, lifetime


def of_mesh(domain: Domain) -> dict[str, Any]:
    """What tells this mesh from any other, on any number of ranks."""
    comm, geometry = lifetime.comm_of(domain.mesh), domain.mesh.geometry
    ids = hashing.scramble(vertex_names(domain.mesh))
    places = ids
    for coordinate in (geometry.x + 0.0).T:  # the sum turns −0 into 0
        places = hashing.scramble(places ^ coordinate.view(np.uint64))
    pairs = hashing.scramble(domain.pairs).sum(axis=1)
    return size_of(domain) | {
        "coordinates": hashing.digest(comm, places[: geometry.index_map().size_local]),
        "connectivity": hashing.digest(
            comm, functools.reduce(np.add, (ids[c] for c in cell_nodes(domain.mesh).T))
        ),
        "periodic sides": hashing.digest(comm, pairs if comm.rank == 0 else pairs[:0]),
    }


def differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """The names of what changed, with the two values where they are single numbers."""
    changed = []
    for name in old | new:
        before, after = old.get(name), new.get(name)
        if isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
            slack = 1e-11 * np.abs([*before, *after]).max(initial=0)
            if np.allclose(before, after, rtol=0, atol=slack):
                continue
            before, after = (before[0], after[0]) if len(before) == 1 else (before, after)
        elif before == after:
            continue
        is_number = isinstance(before, int | float) and isinstance(after, int | float)
        changed.append(f"{name} (was {before}, is {after})" if is_number else name)
    return changed
