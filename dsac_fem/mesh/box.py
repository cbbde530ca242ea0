"""Boxes. Each rank builds its own block."""

import functools
import itertools
import math
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mpi4py import MPI

import dolfinx
import numpy as np

from ..errors import InputError, brief
from ..readers.meshes.simplices import oriented
from ..runtime import arguments, limits
from ..runtime.parallel import Comm, together
from . import periodic as periodicity
from .assembling import mesh_from_parts
from .domain import Domain


@dataclass(frozen=True)
class Grid:
    """Where the vertices of a box are."""

    lines: list[np.ndarray]
    joined: list[int]

    def numbers(self, x: np.ndarray, levels: int) -> np.ndarray:
        """The numbers of the points x as vertices of the box with 2^levels times the cells."""
        numbers, stride = np.zeros(x.shape[1], np.int64), 1
        for axis, line in enumerate(self.lines):
            count = (len(line) - 1) * 2**levels
            index = np.rint((x[axis] - line[0]) / (line[-1] - line[0]) * count).astype(np.int64)
            numbers += stride * (index % count if axis in self.joined else index)
            stride = stride * (count + 1) % 2**62
        return numbers


GRIDS: weakref.WeakKeyDictionary[Domain, Grid] = weakref.WeakKeyDictionary()  # of the boxes


def box(
    corners: Sequence[Sequence[float]],
    cells: int | Sequence[int],
    *,
    periodic: Sequence[str] = (),
    comm: Comm = MPI.COMM_WORLD,
) -> Domain:
    """A box in 1, 2 or 3 dimensions, with sides named xmin, xmax, ymin, ymax, zmin and zmax.

    Args:
        corners: The lowest and the highest corner, such as `[[0, 0], [1, 2]]`.
        cells: The number of grid cells along each axis, or one number for all axes.
        periodic: The axes, of "x", "y" and "z", whose two sides are joined.
        comm: The ranks that share the mesh.
    """
    low, high = _corners(corners)
    dimension = len(low)
    given = cells if isinstance(cells, Sequence | np.ndarray) else [cells] * dimension
    counts = [arguments.whole(count, "cells", 1) for count in arguments.sequence(given, "cells")]
    if len(counts) != dimension:
        raise InputError(f"needs {dimension} number(s), one for each axis of the box", "cells")
    joined = periodicity.axes(periodic, dimension)
    shape = [count + 1 for count in counts]
    with together(comm):
        limits.require_memory(math.prod(map(float, shape)), dimension, "cells", comm)

    lines = [np.linspace(*ends) for ends in zip(low, high, shape, strict=True)]
    if not all((np.diff(line) > 0).all() for line in lines):
        raise InputError("the cells are too small to tell their corners apart", "cells")
    mesh = _mesh(lines, comm)

    pairs = [_opposite_vertices(shape, axis) for axis in joined]
    domain = Domain(mesh, sides(low, high), periodicity.Joins((), pairs))
    GRIDS[domain] = Grid(lines, joined)
    return domain


def sides(low: Sequence[float], high: Sequence[float]) -> dict[str, Callable[..., np.ndarray]]:
    """The markers of the sides of a box, by their names."""
    return {
        f"{'xyz'[axis]}{end}": functools.partial(_is_at, axis, corner[axis])
        for axis in range(len(low))
        for end, corner in (("min", low), ("max", high))
    }


def _corners(corners: Sequence[Sequence[float]]) -> tuple[list[float], list[float]]:
    rows = [
        [
            arguments.number(x, "corners")
            for x in (row if isinstance(row, Sequence | np.ndarray) else [row])
        ]
        for row in arguments.sequence(corners, "corners")
    ]
    if len(rows) != 2 or len(rows[0]) != len(rows[1]) or not 1 <= len(rows[0]) <= 3:
        raise InputError(
            f"must be two corners with 1, 2 or 3 coordinates, such as [[0, 0], [1, 1]], "
            f"not {brief(corners)}",
            "corners",
        )
    if not all(1e-60 < b - a < 1e60 for a, b in zip(*rows, strict=True)):
        raise InputError("the second corner must lie above the first along every axis", "corners")
    return rows[0], rows[1]


def _is_at(axis: int, position: float, x: np.ndarray) -> np.ndarray:
    return x[axis] == position  # exact, because linspace returns its ends exactly


def _share(count: int, part: int, parts: int) -> np.ndarray:
    return np.arange(count * part // parts, count * (part + 1) // parts)


def _numbers(ranges: list[np.ndarray], shape: list[int]) -> np.ndarray:
    """The numbers of a block of vertices. They count along x first."""
    return np.ravel_multi_index(np.ix_(*ranges), shape, order="F").ravel(order="F")


def _mesh(lines: list[np.ndarray], comm: Comm) -> dolfinx.mesh.Mesh:
    """Each grid cell is cut along the paths from its lowest corner to its highest.

    On these simplices, the stiffness matrix is the finite-difference stencil.
    """
    counts = [len(line) - 1 for line in lines]
    blocks = [1] * len(counts)
    for factor in MPI.Compute_dims(comm.size, 8):
        # Of equal axes the last is cut, which leaves the longest runs of neighbours in memory.
        blocks[-1 - int(np.argmax(np.divide(counts, blocks)[::-1]))] *= factor
    place = map(int, np.unravel_index(comm.rank, blocks))
    mine = [_share(*part) for part in zip(counts, place, blocks, strict=True)]
    is_empty = not all(map(len, mine))
    indices = [part[:0] if is_empty else np.append(part, part[-1] + 1) for part in mine]
    shape = [len(part) for part in indices]

    def at_vertices(parts: list[np.ndarray]) -> list[np.ndarray]:
        return [np.broadcast_to(part, shape).ravel(order="F") for part in np.ix_(*parts)]

    points = np.column_stack(at_vertices([x[i] for x, i in zip(lines, indices, strict=True)]))
    ids = _numbers(indices, [count + 1 for count in counts])
    on_rim = at_vertices([np.isin(part, [*part[:1], *part[-1:]]) * 1 for part in indices])
    lowest = _numbers(
        [np.arange(max(size - 1, 0)) for size in shape], [size or 1 for size in shape]
    )
    steps = np.array(
        [
            np.cumsum([0 * axes[0], *axes], axis=0)
            for axes in itertools.permutations(np.eye(len(shape)))
        ]
    )
    paths = oriented((steps @ np.cumprod([1, *shape[:-1]])).astype(np.int32), steps)
    cells = (lowest.astype(np.int32)[:, None, None] + paths).reshape(-1, len(counts) + 1)
    return mesh_from_parts(comm, points, cells, ids, sum(on_rim) > 0)[0]  # type: ignore[arg-type]


def _opposite_vertices(shape: list[int], axis: int) -> np.ndarray:
    near = _numbers([np.arange(1 if i == axis else n) for i, n in enumerate(shape)], shape)
    return np.column_stack([near + (shape[axis] - 1) * math.prod(shape[:axis]), near])
