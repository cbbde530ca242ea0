"""Finding the field that is meant in a mesh file or a result folder."""

import contextlib
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..mesh.files import isolation
from ..mesh.files.cleaning import in_three_coordinates
from ..mesh.files.data import SimplexMesh
from ..runtime import parallel
from ..storage import archive, series
from . import cell_field
from .point_field import PointField

_KEY = "initial.file"
# The numbers that programs give to cells and points are data only when they are asked for.
_BOOKKEEPING = re.compile(r"vtk[A-Z]|gmsh:|medit:|ObjectId$|contact angle$")

type Field = PointField | cell_field.Voxels | cell_field.Cells


def read(path: Path, field: str | None, scale: float) -> Field:
    """A point field comes before a cell field of the same name."""
    path = last_file(path)
    isolation.require_file(path, _KEY)
    data, on_points, failure = None, [], ""
    if cell_field.is_grid(path):
        with contextlib.suppress(InputError):  # the reader of meshes names the cause, or copes
            data = cell_field.load(path)
            on_points = cell_field.scalars(data.point_data)
    if data is None or _choice(field, on_points):
        mesh = _mesh(path)
        on_points = list(mesh.fields)
        if name := _choice(field, on_points):
            points = scale * in_three_coordinates(mesh.points)
            return PointField(points, mesh.cells, mesh.fields[name])
    try:
        data = cell_field.load(path) if data is None else data
        on_cells = cell_field.scalars(data.cell_data)
    except InputError as error:
        if not on_points:
            raise
        on_cells, failure = [], f" ({error.args[0]})"
    if name := _choice(field, on_cells):
        return cell_field.field(data, name, scale)
    known = ", ".join(on_points + on_cells) or "none"
    raise InputError(
        f"{path} has no scalar point or cell field '{field or 'phi'}'; it has: {known}{failure}",
        "initial.field",
    )


def own_fields(names: list[str]) -> list[str]:
    return [name for name in names if not _BOOKKEEPING.match(name)]


def last_file(path: Path) -> Path:
    """Of a result folder or a series. Any other file is itself."""
    if path.is_dir():
        is_stopped = _summary(path).get("state") == series.STOPPED
        return path / series.STOPPED if is_stopped else series.snapshots(path / series.INDEX)[-1][1]
    return (path.suffix.lower() == ".pvd" and _only_last_file(path)) or path


def warn_if_speck(comm: parallel.Comm, sides: np.ndarray, points: np.ndarray, path: Path) -> None:
    """`sides` are those of the box around the domain, and `points` are the file's."""
    if sides.max() < 1e-2 * np.ptp(points, axis=0).max():
        parallel.warn(comm, f"the domain is a speck in {path}; does the initial data need a scale?")


def _only_last_file(index: Path) -> Path | None:
    """A state in one file is read as that file is, so that voxels are not split into simplices."""
    with contextlib.suppress(InputError):  # parts may have no time; the reader names any damage
        entries = series.snapshots(index)
        last = max(time for time, _ in entries)
        files = [file for time, file in entries if time == last]
        return files[0] if len(files) == 1 else None
    return None


def _choice(field: str | None, names: list[str]) -> str | None:
    own = own_fields(names)
    name = field or (own[0] if len(own) == 1 else "phi")
    return name if name in names else None


def _mesh(path: Path) -> SimplexMesh:
    try:
        return isolation.load(path, key=_KEY)
    except InputError as error:
        if "unknown mesh format" not in error.args[0]:
            raise
        raise InputError(
            f"{path}: unknown kind of initial data '{path.suffix}'; use an image or a stack "
            "(.png, .tif, .jpg), an array (.npy), a mesh file with a field (.vtu, .vti, .vtk, "
            ".xdmf, .msh) or a result folder",
            _KEY,
        ) from None


def later_time(path: Path) -> float | None:
    """The time that a run reached, if that state is not in its folder, as after a kill."""
    summary = _summary(path)
    if "t" not in summary or "state" in summary:
        return None
    return summary["t"] if summary["t"] > series.snapshots(path / series.INDEX)[-1][0] else None


def _summary(folder: Path) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / archive.SUMMARY).read_bytes()))
    return {}
