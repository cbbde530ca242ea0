"""DREAM.3D's HDF5 files, of the versions 7 and 8."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...crystals.orientations import UNKNOWN, Orientations, commonest
from ...crystals.symmetry import rotation
from . import scans
from .map import UNINDEXED, Map, Measured, Raster, as_labels, without_zeros

LAUE = "6/mmm", "m-3m", "6/m", "m-3", "-1", "2/m", "mmm", "4/m", "4/mmm", "-3", "-3m"
UNITS = {5: "nm", 6: "µm", 7: "mm"}  # metres are its default, and so say nothing
_GEOMETRY = "DIMENSIONS", "SPACING", "ORIGIN"
_IDS = "featureids", "grainids"
_EULER, _QUATERNIONS = ("eulerangles", "avgeulerangles"), ("quats", "avgquats")
_IMPORTED = {"euler": "eulerangles", "phase": "phases"}  # from Oxford's and Bruker's HDF5 files

type _Arrays = dict[str, Any]  # datasets, by their names in lower case and without spaces


def read(path: Path, field: str | None) -> Map:
    with scans.hdf5(path) as file:
        raster, container, cells, ids = _chosen(file, field)
        size, others = raster.size, [_arrays(group) for group in _groups(container)]
        codes = next((own["crystalstructures"] for own in others if "crystalstructures" in own), ())
        groups = {k: LAUE[code] for k, code in enumerate(np.ravel(codes)) if code < len(LAUE)}
        measured = _orientations(cells, groups, size)
        unit = UNITS.get(scans.value_of(container.attrs.get("Units", 0)))
        if ids is None:
            if measured is None:
                raise ValueError("none of its voxels is indexed")
            labels = np.full(raster.shape, UNINDEXED)
            labels.flat[measured.places] = 0
            return Map(raster, labels, needs_ids=True, measured=measured, unit=unit)
        labels = without_zeros(as_labels(ids[()].reshape(raster.shape)))
        if measured:
            return Map(raster, labels, measured=measured, unit=unit)
        # The arrays of the grains have a row for each id, and for 0.
        has_rows = _plain(ids.name.rpartition("/")[2]) in _IDS
        listed = (_orientations(own, groups, None) for own in others if has_rows)
        rows = next((own for own in listed if own and own.places.max() >= labels.max()), None)
        if rows and rows.doubt():
            raise ValueError("the angles of its grains must be in radians")
        found = rows.orientations(None) if rows else None
        if "phases" in cells or not found:
            found = _with_phases(found, labels.ravel(), _phases(cells, size), groups)
        return Map(raster, labels, orientations=found, unit=unit)


def _with_phases(
    given: Orientations | None, labels: np.ndarray, phases: np.ndarray, groups: dict[int, str]
) -> Orientations:
    """With those of the voxels, which count also where a table is to give the angles."""
    ids, own = commonest(labels[labels >= 0], phases[labels >= 0])
    return Orientations(ids, (given or UNKNOWN).of(ids).quaternions, own, groups)


def _phases(arrays: _Arrays, count: int) -> np.ndarray:
    return arrays["phases"][()].ravel() if "phases" in arrays else np.ones(count, int)


def _chosen(file: Any, field: str | None) -> tuple[Raster, Any, _Arrays, Any]:
    """The grid, its container, the arrays on its voxels, and that of the ids if there is one."""
    containers = list[Any]()
    file.visititems(lambda _, item: containers.append(item) if _geometry(item) else None)
    found, known = [], list[str]()
    for container in containers:
        raster = Raster.even(*_geometry(container))
        for cells in map(_arrays, _groups(container)):
            named = {k: v for k, v in cells.items() if _is_named(k, v, field)}
            for array in (*named.values(), *(cells[k] for k in _EULER[:1] if k in cells)):
                shape = tuple(n for n in array.shape[:3] if n > 1)
                if array.ndim > 2 and shape != tuple(n for n in raster.shape if n > 1):
                    raise ValueError(f"{array.name} does not fit the grid of {raster.cells} voxels")
            cells = {k: v for k, v in cells.items() if v.ndim > 2}
            known += [array.name for array in cells.values()]
            found += [(raster, container, cells, cells[k]) for k in named if k in cells]
            if not (named or field) and {*_EULER, *_QUATERNIONS} & {*cells}:
                found.append((raster, container, cells, None))
    found = [choice for choice in found if choice[3] is not None] or found
    if len(found) > 1:
        names = ", ".join(
            (container if ids is None else ids).name for _, container, _, ids in found
        )
        raise ValueError(f"it holds several maps: {names}; name the ids of one in `field`")
    if not found:
        wanted = field or "FeatureIds or EulerAngles"
        raise ValueError(
            f"it has no grid of voxels with {wanted}; it has: {', '.join(known)[:500]}"
        )
    return found[0]


def _is_named(name: str, array: Any, field: str | None) -> bool:
    return _plain(array.name).endswith(f"/{_plain(field).strip('/')}") if field else name in _IDS


def _geometry(item: Any) -> list[list[float]]:
    """Lengths are in single precision, and mean the shortest decimal that rounds to them."""
    inner = item.get("_SIMPL_GEOMETRY", {}) if hasattr(item, "get") else {}
    found = [inner[k][()] if k in inner else item.attrs.get(f"_{k}") for k in _GEOMETRY]
    if any(values is None for values in found):
        return []
    return [[float(scans.value_of(value)) for value in np.ravel(values)] for values in found]


def _groups(container: Any) -> list[Any]:
    return [item for item in container.values() if hasattr(item, "values")]


def _arrays(group: Any) -> _Arrays:
    found = {_plain(name): item for name, item in group.items() if hasattr(item, "shape")}
    return {usual: found[other] for other, usual in _IMPORTED.items() if other in found} | found


def _plain(name: str) -> str:
    return re.sub("[ _]", "", name.lower())


def _orientations(arrays: _Arrays, groups: dict[int, str], size: int | None) -> Measured | None:
    """Of the rows that have a phase, and are not masked. There are `size`, or else few."""
    name = next((name for name in (*_EULER, *_QUATERNIONS) if name in arrays), None)
    if name is None or (size is None and arrays[name].ndim > 2):
        return None
    values = arrays[name][()].reshape(size or -1, 3 if name in _EULER else 4).astype(float)
    phases = _phases(arrays, len(values))
    is_indexed = (phases > 0) & np.isfinite(values).all(axis=1)
    for mask in {"mask", "goodvoxels"} & {*arrays}:
        is_indexed &= arrays[mask][()].ravel() > 0
    if "confidenceindex" in arrays:  # its importer gives EDAX's unindexed pixels the phase 1
        is_indexed &= arrays["confidenceindex"][()].ravel() >= 0
    is_indexed &= values.any(axis=1) if name in _QUATERNIONS else ~scans.lack_angles(values)
    if not len(rows := np.flatnonzero(is_indexed)):
        return None
    # Its quaternions turn the other way.
    angles = values[rows] if name in _EULER else rotation().from_quat(values[rows]).inv().as_quat()
    return Measured(rows, angles, phases[rows], groups)
