"""An array of pixels, voxels or samples, stretched over a mesh."""

import zlib
from collections.abc import Callable

import numpy as np

from ..errors import InputError
from ..mesh.discretisation import Discretisation
from ..runtime import arguments, parallel

_FLAT = 1e-5  # a thickness beside the width, as single precision leaves it


def common(array: np.ndarray, comm: parallel.Comm) -> np.ndarray:
    """The user's array, which all ranks must give alike. Collective."""
    with parallel.together(comm):
        array = arguments.grid(array, "initial")
    marks = set(comm.allgather((array.shape, zlib.crc32(array.tobytes()))))
    with parallel.together(comm):
        if len(marks) > 1:
            raise InputError(
                "the array differs between ranks; give each all of it, and seed random numbers",
                "initial",
            )
    return array


def sample(
    array: np.ndarray, discretisation: Discretisation, key: str, *, as_pixels: bool
) -> np.ndarray:
    """Multilinear values at the unknowns. The last axis of the array is x. Collective.

    Pixels fill the box around the mesh. Otherwise the first and last entries lie on its sides.
    """
    from scipy.ndimage import map_coordinates

    array, shares = stretch(array, discretisation, key)
    fractions, counts = shares(discretisation.numbering.coordinates()), np.c_[[*array.shape[::-1]]]
    indices = fractions * counts - 0.5 if as_pixels else fractions * (counts - 1)
    values = np.asarray(array, np.float64)
    sampled = map_coordinates(values, indices[::-1], order=1, mode="nearest")
    return sampled.clip(values.min(), values.max())  # only rounding leaves them


def stretch(
    array: np.ndarray, discretisation: Discretisation, key: str
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """The array without a single layer, and how far along its axes columns of points lie."""
    axes = axes_of(discretisation)
    with parallel.together(discretisation.comm):
        array = _fitted(array, len(axes), key)
    axes = (axes if len(axes) >= array.ndim else np.eye(3))[: array.ndim]
    x = discretisation.domain.mesh.geometry.x @ axes.T
    low, high = (end[:, None] for end in parallel.extent(discretisation.comm, x))
    widths = np.where(high > low, high - low, 1)
    return array, lambda points: np.where(high > low, (axes @ points - low) / widths, 0.5)


def _fitted(array: np.ndarray, dimension: int, key: str) -> np.ndarray:
    if array.ndim == 3 and len(array) == 1:
        return array[0]
    if array.ndim == 3 and dimension < 3:
        raise InputError(
            f"has {len(array)} pages or layers (shape {array.shape}), but the mesh is flat; "
            "give one of them, or use a solid mesh",
            key,
        )
    if array.ndim == 1 and dimension > 1:
        raise InputError(
            "an array is a grid over the mesh, as a[y, x] or a[z, y, x], but this one has shape "
            f"{array.shape}; give values at the vertices as a dolfinx.fem.Function, like sim.phi",
            key,
        )
    return array


def axes_of(discretisation: Discretisation) -> np.ndarray:
    """Orthonormal rows that span the mesh: x, y and z in turn, as seen in its line or plane."""
    comm, mesh = discretisation.comm, discretisation.domain.mesh
    low, high = parallel.extent(comm, mesh.geometry.x)
    if np.count_nonzero(high - low) == mesh.topology.dim:
        return np.eye(3)[high > low]
    x = (mesh.geometry.x - (low + high) / 2) / (high - low).max()
    count, *sums = parallel.reduce(comm, [len(x), *x.sum(axis=0)])[0]
    x -= np.array(sums) / count
    moments = np.reshape(parallel.reduce(comm, list((x.T @ x).ravel()))[0], (3, 3))
    spreads, directions = np.linalg.eigh(moments)
    rank = max(mesh.topology.dim, np.count_nonzero(spreads > _FLAT**2 * spreads[-1]))
    if rank == 3:
        return np.eye(3)
    remaining = directions[:, -rank:] @ directions[:, -rank:].T  # projects onto the line or plane
    axes = []
    for axis in range(3):
        if (length := np.linalg.norm(remaining[axis])) > 1e-3:
            axes.append(remaining[axis] / length)
            remaining = remaining - np.outer(axes[-1], axes[-1])
    return np.array(axes)
