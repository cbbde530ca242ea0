"""Where the regions of a snapshot meet."""

import itertools
from typing import Any

import numpy as np


def region_borders(grid: Any) -> np.ndarray:
    """The points of each facet between cells of different regions, one facet to a row."""
    grid = grid.cast_to_unstructured_grid()
    cells = grid.cell_connectivity.reshape(grid.n_cells, -1)
    corners = cells.shape[1]
    if "region" not in grid.cell_data:
        return np.empty((0, corners - 1), dtype=int)
    regions = np.asarray(grid.cell_data["region"])

    # Only cells with a point in two regions are sorted.
    one = np.zeros(grid.n_points, dtype=regions.dtype)
    one[cells] = regions[:, None]
    is_shared = np.zeros(grid.n_points, dtype=bool)
    is_shared[cells[one[cells] != regions[:, None]]] = True
    near = is_shared[cells].any(axis=1)

    sides = list(itertools.combinations(range(corners), corners - 1))
    facets = np.sort(cells[near], axis=1)[:, sides].reshape(-1, corners - 1)
    order = np.lexsort(facets.T)
    facets, owners = facets[order], regions[near].repeat(corners)[order]
    return facets[1:][(facets[1:] == facets[:-1]).all(axis=1) & (owners[1:] != owners[:-1])]
