"""The public `export`: the grains of a snapshot as voxels."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..mesh.labelled import Simplices
from ..mesh.locating import locate, projected
from ..readers.maps.map import VOID
from ..readers.meshes.simplices import measures
from ..runtime import arguments
from ..storage import files
from .appearance import appearance_of
from .run import Run, has_grains
from .sampling import cells_of
from .voxel_files import WRITERS, Voxels

_MOST_VOXELS = 3e8
_CHUNK = 100_000


def export(
    folder: str | os.PathLike[str] | Run,
    file: str | os.PathLike[str],
    *,
    time: float | None = None,
    size: float | None = None,
) -> Path:
    """Write the grains of a result folder as voxels, with their orientations and phases.

    It needs neither MPI nor DOLFINx.

    Args:
        folder: The result folder.
        file: A .vti for DAMASK, or a .dream3d, .ang, .ctf or .npy file. It is replaced.
        time: That of a snapshot. By default the last.
        size: About that of a voxel. By default, that of the cells at the boundaries.
    """
    run, path = folder if isinstance(folder, Run) else Run(folder), Path(file)
    if (ending := path.suffix.lower()) not in WRITERS:
        raise InputError(f"cannot write {path.name}; {suggestion(ending, WRITERS)}", "file")
    if not has_grains(run):
        raise InputError(f"{run.folder} holds no grains to export")
    size = None if size is None else arguments.positive(size, "size")
    labels, origin, steps = _sampled(run.grid(run.number(time)), size)
    content = WRITERS[ending](Voxels(labels, origin, steps, appearance_of(run)))
    with files.writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    files.replace(path, content)
    return path


def _sampled(grid: Any, size: float | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The id at the centre of each voxel in the box around the mesh; its corner; and the steps."""
    mesh = Simplices.of_snapshot(np.asarray(grid.points), cells_of(grid), np.asarray(grid["phi"]))
    ids: np.ndarray = np.asarray(grid["grain"]).astype(np.int64)
    x, cells, dimension = mesh.points, mesh.simplices, mesh.simplices.shape[1] - 1
    low, high = mesh.corners
    is_mixed: Any = np.ptp(ids.take(cells), axis=1) > 0
    size = size or _cell_size(x, cells[is_mixed] if is_mixed.any() else cells)
    counts: Any = np.rint((high - low) / size).clip(1)
    if counts.prod() > _MOST_VOXELS:
        raise InputError(f"would give {counts.prod():.2g} voxels; make it larger", "size")
    counts, is_flat = counts.astype(int), high - low <= 1e-9 * (high - low).max()
    steps: Any = np.where(is_flat, size, (high - low) / counts)

    def centres(places: np.ndarray) -> Any:
        indices: Any = np.unravel_index(places, counts, "F")
        return low + (np.column_stack(indices) + 0.5) * steps * ~is_flat

    owners: Any
    if np.count_nonzero(~is_flat) == dimension:
        owners = _cells_at_centres(grid, low, steps, counts, is_flat)
    else:  # a curved sheet or line fills the voxels that it passes through
        found = locate(x, cells, centres(np.arange(counts.prod())))
        owners = np.where(found.gaps < size * math.sqrt(3 - dimension) / 2, found.cells, -1)
    labels = np.where(owners < 0, VOID, ids.take(cells[owners, 0]))
    mixed = np.flatnonzero((owners >= 0) & is_mixed[owners])
    for places in np.array_split(mixed, len(mixed) // _CHUNK + 1):
        corners = cells[owners[places]]
        weights = projected(x[corners], centres(places))[0]
        labels[places] = mesh.voted(ids, owners[places], weights)
    if labels.max() < 0:
        raise InputError("is so large that no voxel has its centre in the mesh", "size")
    return labels.reshape(counts[::-1]), low, steps


def _cell_size(x: np.ndarray, cells: np.ndarray) -> float:
    """The spacing of a grid whose simplices are as large as the usual one of these."""
    dimension, volumes = cells.shape[1] - 1, measures(x[cells])
    return (math.factorial(dimension) * float(np.median(volumes))) ** (1 / dimension)


def _cells_at_centres(
    grid: Any, low: np.ndarray, steps: np.ndarray, counts: np.ndarray, is_flat: np.ndarray
) -> np.ndarray:
    """Or -1 outside the mesh. VTK goes through the cells, and is far quicker than `locate`."""
    import pyvista

    bare: Any = pyvista.UnstructuredGrid(grid.cells, grid.celltypes, (grid.points - low) / steps)
    bare.cell_data["cell"] = np.arange(bare.n_cells)
    image: Any = pyvista.ImageData(dimensions=counts.tolist(), origin=(0.5 * ~is_flat).tolist())
    found = image.sample(bare, tolerance=1e-6)
    return np.where(found["vtkValidPointMask"], found["cell"], -1)
