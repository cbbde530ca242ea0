"""Exodus II, through VTK: blocks are regions, and side sets and node sets are boundaries."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from . import composite
from .data import FileMesh

ENDINGS = (".e", ".exo", ".ex2", ".exii", ".g", ".gen")
_NUMBER = "ImplicitNodeId"  # the place of a node in the file


def read(path: Path) -> FileMesh:
    import pyvista

    last = _last_of_series(path.resolve())
    with pyvista.VtkErrorCatcher(raise_errors=True, send_to_logging=False):
        reader = _reader(last)
        kinds = {
            "Element Blocks": reader.ELEM_BLOCK,
            "Side Sets": reader.SIDE_SET,
            "Node Sets": reader.NODE_SET,
        }
        reader.SetGenerateImplicitNodeIdArray(True)
        for kind in kinds.values():
            for k in range(reader.GetNumberOfObjects(kind)):
                reader.SetObjectStatus(kind, k, 1)
        data = composite.at_last_time(reader)
        points = _exact_points(last)

    parts: list[composite.Part] = []
    node_sets, numbers = {}, {}
    for title, kind in kinds.items():
        for k, grid in enumerate(data[title]):
            if grid is None or not grid.n_cells:
                continue
            number, name = reader.GetObjectId(kind, k), reader.GetObjectName(kind, k).strip()
            name = str(number) if not name or name.startswith("Unnamed ") else name
            if kind == reader.NODE_SET:
                node_sets[number, name] = np.array(grid.point_data[_NUMBER])
            else:
                parts.append(((name,), grid))
                numbers[grid.GetCell(0).GetCellDimension(), number] = name
    raw = composite.combined(parts)
    composite.identify(raw, raw.fields[_NUMBER][:, None])
    places = raw.fields.pop(_NUMBER)
    raw.points = points[places.astype(np.int64) - 1]
    dimension = max(block.dimension for block in raw.cells)
    for (number, name), nodes in node_sets.items():
        raw.point_sets[name] = np.flatnonzero(np.isin(places, nodes))
        numbers.setdefault((dimension - 1, number), name)
    raw.group_names = numbers
    if last != path.resolve():
        raw.notes.append(f"took the last mesh of the series, from {last.name}")
    return raw


def _reader(path: Path) -> Any:
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    _require_complete(path)
    reader = vtkExodusIIReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    reader.SetApplyDisplacements(False)
    reader.SetGenerateObjectIdCellArray(False)
    for kind in (reader.NODAL, reader.ELEM_BLOCK):
        reader.SetAllArrayStatus(kind, 1)
    return reader


def _exact_points(path: Path) -> np.ndarray:
    """VTK rounds coordinates to single precision when it gives each block its own points."""
    (reader := _reader(path)).SetSqueezePoints(False)
    blocks = composite.at_last_time(reader)[0]
    return np.array(next(block for block in blocks if block is not None and block.n_cells).points)


def _last_of_series(path: Path) -> Path:
    """A run that changes its mesh goes on in run.e-s002, run.e-s003 and so on."""
    pattern = re.compile(re.escape(path.name) + r"-s\.?(\d+)")
    later = {
        int(m[1]): file for file in path.parent.iterdir() if (m := pattern.fullmatch(file.name))
    }
    return later[max(later)] if later else path


def _require_complete(path: Path) -> None:
    """The netCDF library takes what is missing from a classic file for zeros."""
    from scipy.io import netcdf_file

    with path.open("rb") as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
    try:
        netcdf_file(path, mmap=True).close()
    except (ValueError, IndexError, TypeError):
        raise InputError("the file is truncated: it holds less than its header announces") from None
