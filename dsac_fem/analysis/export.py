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
    x, cells, ids = np.asarray(grid.points), cells_of(grid), np.asarray(grid["grain"], np.int64)
    mesh, low = Simplices.of_snapshot(x, cells, np.asarray(grid["phi"])), x.min(axis=0)
    is_mixed, sides, dimension = np.ptp(ids[cells], axis=1) > 0, np.ptp(x, axis=0), len(cells.T) - 1
    usual = np.median(measures(x[cells[is_mixed] if is_mixed.any() else cells]))
    size = size or (math.factorial(dimension) * usual) ** (1 / dimension)
    if (counts := np.rint(sides / size).clip(1)).prod() > _MOST_VOXELS:
        raise InputError(f"would give {counts.prod():.2g} voxels; make it larger", "size")
    counts, is_flat = counts.astype(int), sides <= 1e-9 * sides.max()
    steps = np.where(is_flat, size, sides / counts)

    def centres(places: np.ndarray) -> np.ndarray:
        return low + (np.transpose(np.unravel_index(places, counts, "F")) + 0.5) * steps * ~is_flat

    if np.count_nonzero(~is_flat) == dimension:
        owners = _cells_at_centres(grid, low, steps, counts, is_flat)
    else:  # a curved sheet or line fills the voxels that it passes through
        found = locate(x, cells, centres(np.arange(counts.prod())))
        owners = np.where(found.gaps < size * math.sqrt(3 - dimension) / 2, found.cells, -1)
    labels = np.where(owners < 0, VOID, ids[cells[owners, 0]])
    mixed = np.flatnonzero((owners >= 0) & is_mixed[owners])
    for places in np.array_split(mixed, len(mixed) // _CHUNK + 1):
        weights = projected(x[cells[owners[places]]], centres(places))[0]
        labels[places] = mesh.voted(ids, owners[places], weights)
    if labels.max() < 0:
        raise InputError("is so large that no voxel has its centre in the mesh", "size")
    return labels.reshape(counts[::-1]), low, steps


def _cells_at_centres(
    grid: Any, low: np.ndarray, steps: np.ndarray, counts: np.ndarray, is_flat: np.ndarray
) -> np.ndarray:
    """Or -1 outside the mesh. VTK goes through the cells, and is far quicker than `locate`."""
    import pyvista

    bare = pyvista.UnstructuredGrid(grid.cells, grid.celltypes, (grid.points - low) / steps)
    bare.cell_data["cell"] = np.arange(bare.n_cells)
    image = pyvista.ImageData(dimensions=counts.tolist(), origin=0.5 * ~is_flat)
    found = image.sample(bare, tolerance=1e-6)
    return np.where(found["vtkValidPointMask"], found["cell"], -1)
