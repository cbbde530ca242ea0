"""The angle at which a contour meets the walls."""

from typing import NamedTuple

import numpy as np

_REACH = 6  # of the fit, in cell diameters
_MOST_POINTS = 48  # on the contact line of one part


class Contour(NamedTuple):
    """The centre and the area of each of its simplices, and the cell that holds it."""

    centres: np.ndarray
    areas: np.ndarray
    cells: np.ndarray


def contact_angles(
    points: np.ndarray,
    cells: np.ndarray,
    heights: np.ndarray,
    unknown: np.ndarray,
    owners: np.ndarray,
    contour: Contour,
    count: int,
    is_wetted: np.ndarray,
) -> np.ndarray:
    """For each of `count` parts, the mean in degrees within the part, or NaN.

    `cells` are those that the contour crosses, and `owners` their parts. The gradient in one cell
    is degrees off, so a circle or a sphere is fitted to the contour around each point of contact.
    `is_wetted` marks the points of the walls with a contact angle. Any other wall is a plane of
    symmetry, and counts only for a part that touches none of those.
    """
    from scipy.spatial import KDTree

    found = np.full(count, np.nan)
    at_wall, facets, opposite = _on_walls(cells, heights, unknown)
    is_given = is_wetted[facets].all(axis=1)
    is_kept = is_given | ~np.isin(owners[at_wall], owners[at_wall[is_given]])
    at_wall, facets, opposite = at_wall[is_kept], facets[is_kept], opposite[is_kept]
    if not len(at_wall):
        return found
    corners = points[cells]
    duals = np.linalg.pinv(corners[:, 1:] - corners[:, :1])
    gradients = np.concatenate([-duals.sum(axis=2, keepdims=True), duals], axis=2)
    normals = -_unit(np.einsum("nxc,nc->nx", gradients, heights[cells]))
    ends = [facets[np.arange(len(facets)), f(heights[facets], 1)] for f in (np.argmax, np.argmin)]
    high, low = heights[ends][..., None]
    contacts = (high * points[ends[1]] - low * points[ends[0]]) / (high - low)
    tree = KDTree(contour.centres)

    def angle(row: int) -> float:
        cell = at_wall[row]
        reach = _REACH * np.linalg.norm(corners[cell] - corners[cell, :, None], axis=2).max()
        near = np.array(tree.query_ball_point(contacts[row], reach), int)
        own = contour.cells[near]
        near = near[(owners[own] == owners[cell]) & (normals[own] @ normals[cell] > 0)]
        offsets = (contour.centres[near] - contacts[row]) / reach
        normal = _fitted(offsets, contour.areas[near], normals[cell], duals[cell])
        inward = _unit(gradients[cell, :, opposite[row]])
        return float(np.degrees(np.arccos(np.clip(normal @ inward, -1, 1))))

    order = np.lexsort([*contacts.T, owners[at_wall]])
    for own in np.split(order, np.flatnonzero(np.diff(owners[at_wall[order]])) + 1):
        picks = ((np.arange(n := min(len(own), _MOST_POINTS)) + 0.5) * len(own) / n).astype(int)
        found[owners[at_wall[own[0]]]] = np.mean([angle(row) for row in own[picks]])
    return found


def _on_walls(
    cells: np.ndarray, heights: np.ndarray, unknown: np.ndarray
) -> tuple[np.ndarray, ...]:
    """For each facet on a wall that the contour crosses: its cell, its points, the corner left."""
    size = cells.shape[1]
    facets = cells[:, [[k for k in range(size) if k != left] for left in range(size)]]
    is_upper = heights[facets] > 0
    rows, opposite = np.nonzero(is_upper.any(axis=2) & ~is_upper.all(axis=2))
    facets = facets[rows, opposite]
    _, places, counts = np.unique(np.sort(unknown[facets], axis=1), False, True, True, axis=0)
    is_single = counts[places.ravel()] == 1
    return rows[is_single], facets[is_single], opposite[is_single]


def _fitted(
    offsets: np.ndarray, areas: np.ndarray, guess: np.ndarray, span: np.ndarray
) -> np.ndarray:
    """The normal at the origin of a surface through these points, among the columns of `span`."""
    across = np.linalg.svd(span - np.outer(guess, guess @ span))[0][:, : span.shape[1] - 1]
    along, above = (offsets @ across).T, offsets @ guess
    terms = [*along, np.ones(len(above)), (along**2).sum(axis=0) + above**2]
    if len(along) == 2:  # what a saddle or a cylinder adds to a sphere
        terms += [along[0] ** 2 - along[1] ** 2, along[0] * along[1]]
    if len(above) < 2 * len(terms):
        return guess
    weights = np.sqrt(areas / areas.max(initial=1e-300))
    slopes = np.linalg.lstsq((terms * weights).T, above * weights)[0][: len(along)]
    return _unit(guess - across @ slopes)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
