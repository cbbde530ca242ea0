"""The named groups of a file that are no boundaries: its regions, and those on no facet."""

from collections import defaultdict

import numpy as np

from ...errors import InputError
from .data import FileMesh, SimplexMesh
from .simplices import split

_KINDS = ("points", "curves", "surfaces", "volumes")


def with_groups(
    mesh: SimplexMesh, raw: FileMesh, points: np.ndarray, cells: np.ndarray
) -> SimplexMesh:
    """`points` and `cells` are those of the mesh, in the numbering of the file."""
    dimension = cells.shape[1] - 1
    mesh.regions = _regions(raw, points, cells)
    mesh.region_aliases = {
        str(tag): name for (dim, tag), name in raw.group_names.items() if dim == dimension
    }
    named = {(dim, name) for (dim, _), name in raw.group_names.items()}
    named |= {(block.dimension, name) for block in raw.marked for name in block.groups}
    causes = dict.fromkeys(raw.point_sets, "this set of nodes holds all the corners of no facet")
    for dim, name in sorted(named):
        if dim == dimension - 1:
            causes[name] = on_no_facet(dimension)
        elif dim < dimension:
            causes[name] = (
                f"this group holds {_KINDS[dim]}, and the boundaries of a mesh of dimension "
                f"{dimension} are {_KINDS[dimension - 1]}"
            )
    mesh.strays = {name: cause for name, cause in causes.items() if name not in mesh.boundaries}
    for (dim, tag), name in raw.group_names.items():
        if dim < dimension and name in mesh.strays:
            mesh.strays.setdefault(str(tag), mesh.strays[name])

    used = np.zeros(len(points), dtype=bool)
    used[cells] = True
    facets = (block for block in raw.marked if block.dimension == dimension - 1)
    loose = {
        name
        for block in facets
        if not used[split(block, points, as_faces=True)].all()
        for name in block.groups
    }
    if partly := sorted(loose & set(mesh.boundaries)):
        mesh.notes.append(f"left out the parts of {', '.join(partly)} that lie on no facet")
    return mesh


def on_no_facet(dimension: int) -> str:
    kind = ("Point", "Curve", "Surface", "Volume")
    return (
        f"this {kind[dimension - 1].lower()} is named in the file, but lies on no facet of the "
        f"mesh; in gmsh, embed it with {kind[dimension - 1]}{{...}} In {kind[dimension]}{{...}} "
        "or BooleanFragments, and keep the cells beside it in a physical group"
    )


def _regions(raw: FileMesh, points: np.ndarray, cells: np.ndarray) -> dict[str, np.ndarray]:
    blocks = [b for b in raw.marked if b.dimension == cells.shape[1] - 1 and len(b.nodes)]
    if not blocks:
        return {}
    # A cell is known by the sum of random 64-bit numbers at its vertices, in whatever order.
    weights = np.random.default_rng(0).integers(2**64, size=len(points), dtype=np.uint64)
    keys = sum(weights[column] for column in cells.T)
    order = np.argsort(keys)
    known = np.take(keys, order)
    found = defaultdict(list)
    for block in blocks:
        wanted = np.sort(sum(weights[column] for column in split(block, points).T))
        at = np.searchsorted(known, wanted) % len(known)
        if (known[at] != wanted).any():
            raise InputError(f"the group {block.groups[0]} has cells that are not in the mesh")
        for name in block.groups:
            found[name].append(order[at])
    regions = {}
    for name, parts in found.items():
        members = np.sort(np.concatenate(parts))
        regions[name] = members[np.diff(members, prepend=-1) > 0]
    return regions
