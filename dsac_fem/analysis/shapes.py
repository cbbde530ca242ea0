"""The measures of a P1 field on simplices, from plain arrays."""

from typing import Any

import numpy as np

from ..readers.meshes.simplices import measures

COLUMNS = ("t", "fraction", "interface", "domains")
_CHUNK = 100_000


def volumes(
    points: np.ndarray, cells: np.ndarray, phi: np.ndarray, wells: np.ndarray, space: str
) -> tuple[float, float]:
    """∫h by vertex quadrature, as a run takes it, and ∫1. `wells` has a row for each cell."""
    upper = whole = 0.0
    for start in range(0, len(cells), _CHUNK):
        corners, (low, high) = cells[start : start + _CHUNK], wells[start : start + _CHUNK].T
        sizes, u = measures(points[corners]), ((phi[corners].T - low) / (high - low)).clip(0, 1)
        shares = _shares(points[corners]) if space == "corrected" else np.ones_like(u)
        upper += sizes @ np.average(u * u * (3 - 2 * u), axis=0, weights=shares)
        whole += sizes.sum()
    return float(upper), float(whole)


def contour(points: np.ndarray, cells: np.ndarray, phi: np.ndarray, level: float) -> Any:
    """Where φ has that value, as PyVista vertices, lines or triangles."""
    import pyvista

    crossed = _crossed(cells, phi, level)
    if not len(crossed):
        return pyvista.PolyData()
    kind = {2: "LINE", 3: "TRIANGLE", 4: "TETRA"}[cells.shape[1]]
    used, corners = np.unique(crossed, return_inverse=True)
    grid = pyvista.UnstructuredGrid(
        {pyvista.CellType[kind]: corners.reshape(crossed.shape)}, points[used]
    )
    grid.point_data["phi"] = phi[used]
    return grid.contour([level], scalars="phi")


def interface(points: np.ndarray, cells: np.ndarray, phi: np.ndarray, level: float) -> float:
    """The contour's number of points, length or area."""
    if cells.shape[1] == 2:
        return float(len(_crossed(cells, phi, level)))
    found = contour(points, cells, phi, level)
    if not found.n_cells:
        return 0.0
    pieces = found.lines.reshape(-1, 3)[:, 1:] if cells.shape[1] == 3 else found.regular_faces
    return float(measures(np.asarray(found.points)[pieces]).sum())


def parts(cells: np.ndarray, is_upper: np.ndarray, unknown: np.ndarray) -> tuple[int, np.ndarray]:
    """The number of connected parts of the upper phase, and each point's part, or −1.

    Points with the same `unknown` are one. In a simplex, all the upper corners are connected.
    """
    distinct, inverse = np.unique(unknown[is_upper], return_inverse=True)
    node = np.full(len(unknown), -1, dtype=np.int32)
    node[is_upper] = inverse
    corners = node[cells]
    is_linked = corners >= 0
    hubs = np.repeat(corners.max(axis=1), is_linked.sum(axis=1))
    count, labels = components(len(distinct), hubs, corners[is_linked])
    node[is_upper] = labels[inverse]
    return count, node


def components(size: int, first: np.ndarray, second: np.ndarray) -> tuple[int, np.ndarray]:
    """The number of components of a graph with these edges, and that of each node."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(size, size))
    count, labels = connected_components(graph, directed=False)
    return int(count), labels


def _shares(corners: np.ndarray) -> np.ndarray:
    """In proportion to `mesh.shapes.Shapes.shares`, with a row for each corner, and no compiler."""
    edges = corners[:, 1:] - corners[:, :1]
    hats = np.vstack([-np.ones(count := edges.shape[1]), np.eye(count)])
    weights = -hats @ np.linalg.inv(edges @ edges.swapaxes(1, 2)) @ hats.T
    squares = ((corners[:, :, None] - corners[:, None]) ** 2).sum(axis=3)
    return (weights * squares).sum(axis=2).clip(0.05).T


def _crossed(cells: np.ndarray, phi: np.ndarray, level: float) -> np.ndarray:
    is_above = (phi >= level)[cells]  # a corner at the level counts as above, as it does in VTK
    return cells[is_above.any(axis=1) & ~is_above.all(axis=1)]
