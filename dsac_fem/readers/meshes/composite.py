"""Files of several pieces, blocks or times, which VTK reads."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .data import FileMesh
from .several import has_pieces
from .with_meshio import from_grid, without_ghosts

ENDINGS = (".pvd", ".vtm", ".vtmb", ".vtkhdf", ".pvtu", ".pvtp", ".pvts", ".pvtr", ".pvti")

type Part = tuple[tuple[str, ...], Any]  # the groups that a grid is in, and the grid


def read(path: Path) -> FileMesh:
    """The last state, with its pieces joined where their vertices coincide."""
    import pyvista

    ending = path.suffix.lower()
    with pyvista.VtkErrorCatcher(raise_errors=True, send_to_logging=False):
        reader: Any
        if ending in (".xdmf", ".xmf"):  # PyVista's reader stops at a file without times
            from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

            (reader := vtkXdmfReader()).SetFileName(str(path))
            data = at_last_time(reader)
        elif ending == ".pvd":
            reader = pyvista.PVDReader(path)
            reader.set_active_time_value(max(reader.time_values))
            data = reader.read()
        else:
            reader = pyvista.get_reader(path, force_ext=ending)
            data = at_last_time(reader.reader)
    # The blocks of a collection in time have only the names that its reader makes up.
    parts = list(_leaves(data, (), named=ending != ".pvd"))
    files = [Path(path.parent, entry.path) for entry in getattr(reader, "active_datasets", ())]
    raw = combined(parts)
    if len(parts) > 1 or any(map(is_in_pieces, files or [path])):
        identify(raw, raw.points)
    return raw


def is_in_pieces(path: Path) -> bool:
    ending = path.suffix.lower()
    if ending == ".vtkhdf":
        import h5py

        with h5py.File(path, "r", locking=False) as file:
            parts = file.get("VTKHDF/Steps/NumberOfParts")
            if parts is not None:
                return parts[-1] > 1
            return "VTKHDF/Steps" not in file and len(file.get("VTKHDF/NumberOfPoints", ())) > 1
    return ending.startswith(".pvt") or (ending in (".vtu", ".vtp") and has_pieces(path))


def at_last_time(reader: Any) -> Any:
    import pyvista
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

    reader.UpdateInformation()
    if times := reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()):
        reader.UpdateTimeStep(max(times))
    else:
        reader.Update()
    return pyvista.wrap(reader.GetOutputDataObject(0))


def combined(parts: list[Part]) -> FileMesh:
    """One mesh, in which each part still has its own points. Parts of lower dimension come last."""
    import pyvista
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    grids = [(names, without_ghosts(grid, is_whole=len(parts) == 1)) for names, grid in parts]
    grids = [(names, grid) for names, grid in grids if grid.n_cells]
    if not grids:
        raise InputError("the file holds no cells")
    grids.sort(key=lambda part: -part[1].GetCell(0).GetCellDimension())
    first = grids[0][1]
    append, groups, start = vtkAppendFilter(), defaultdict(list), 0
    append.SetOutputPointsPrecision(append.DOUBLE_PRECISION)
    for names, grid in grids:
        if grid.GetCell(0).GetCellDimension() < first.GetCell(0).GetCellDimension():
            # VTK keeps only the arrays that all parts have, and boundaries seldom have any.
            _pad(grid.point_data, first.point_data, grid.n_points)
            _pad(grid.cell_data, first.cell_data, grid.n_cells)
        append.AddInputData(grid)
        for name in names:
            groups[name].append(np.arange(start, start + grid.n_cells))
        start += grid.n_cells
    append.Update()
    members = {name: np.concatenate(ranges) for name, ranges in groups.items()}
    return from_grid(pyvista.wrap(append.GetOutput()), members)


def identify(raw: FileMesh, keys: np.ndarray) -> None:
    """Make one point of all those with the same row of keys. The first gives the values."""
    order = np.lexsort(keys.T)
    is_new = np.concatenate([[True], np.diff(keys[order], axis=0).any(axis=1)])
    kept = np.sort(order[is_new])
    numbers = np.empty_like(order)
    numbers[order] = np.searchsorted(kept, order[is_new])[np.cumsum(is_new) - 1]
    raw.points = raw.points[kept]
    raw.fields = {name: values[kept] for name, values in raw.fields.items()}
    for block in raw.cells + raw.marked:
        block.nodes = numbers[block.nodes]


def _leaves(data: Any, names: tuple[str, ...], *, named: bool = True) -> Iterator[Part]:
    import pyvista

    if isinstance(data, pyvista.MultiBlock):
        for k, block in enumerate(data):
            name = data.get_block_name(k) if named else None
            yield from _leaves(block, (*names, name) if name else names)
    elif isinstance(data, pyvista.PartitionedDataSet):
        for block in data:
            yield from _leaves(block, names)
    elif isinstance(data, pyvista.DataSet):
        yield names, data
    elif data is not None:
        raise InputError(f"data of the kind {type(data).__name__} is not supported")


def _pad(arrays: Any, wanted: Any, count: int) -> None:
    for name, values in wanted.items():
        if name not in arrays and values.dtype.kind in "fiu":
            arrays.set_array(np.zeros((count, *values.shape[1:]), values.dtype), name)
