"""Voxels of grains in the formats of other programs, each with that format's conventions."""

import io
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..crystals.orientations import EULER, Orientations
from ..crystals.symmetry import rotation
from ..errors import InputError, ResultWarning
from ..readers.maps import ang, ctf, dream3d
from ..readers.maps.scans import MONOCLINIC
from .appearance import UNITS, Appearance

_MOST_KEPT = 2**20  # DREAM.3D has a row for every id up to the largest
_TO_Y = {"2/m11": [0, 0, -90], "112/m": [90, 0, 0]}  # turns after which the twofold axis is y


class Voxels(NamedTuple):
    """`labels` is an array a[z, y, x] of ids, which is negative in the void."""

    labels: np.ndarray
    origin: np.ndarray
    steps: np.ndarray
    appearance: Appearance

    def grains(
        self, needs_symmetry: bool = True
    ) -> tuple[np.ndarray, np.ndarray, Orientations | None]:
        """The ids; each voxel's place among them, or one more in the void; their orientations."""
        ids, own = np.unique(self.labels[self.labels >= 0]), self.appearance.orientations
        if needs_symmetry and own and own.is_assumed_cubic:
            raise InputError(
                "the run has no `symmetry`, which this format needs; add it to summary.json, as "
                f'"symmetries": {{"{own.phases[0]}": "m-3m"}}'
            )
        places = np.where(self.labels < 0, len(ids), np.searchsorted(ids, self.labels))
        return ids, places, own and own.of(ids)

    @property
    def unit(self) -> str | None:
        return self.appearance.unit_of((self.steps * self.labels.shape[::-1]).max() / 10)

    def lengths(self, unit: str) -> tuple[np.ndarray, np.ndarray]:
        """The origin and the steps in this unit."""
        if not self.appearance.unit:
            said = f"the run names no unit, so its lengths are taken to be in {self.unit or unit}"
            warnings.warn(said, ResultWarning, stacklevel=4)
        factor = UNITS[self.unit or unit] / UNITS[unit]
        return factor * self.origin, factor * self.steps


def _npy(voxels: Voxels) -> bytes:
    labels = np.maximum(voxels.labels, -1)
    np.save(buffer := io.BytesIO(), labels[0] if len(labels) == 1 else labels)
    return buffer.getvalue()


def _vti(voxels: Voxels) -> bytes:
    """DAMASK counts materials from 0, in metres, and would take any other field for a state."""
    import pyvista

    (ids, places, own), (origin, steps) = voxels.grains(False), voxels.lengths("m")
    points = [count + 1 for count in places.shape[::-1]]
    grid = pyvista.ImageData(dimensions=points, spacing=steps, origin=origin)
    grid.cell_data["material"] = places.ravel().astype(np.int32)
    for name, column in (own.table if own else {"grain": ids}).items():
        grid.field_data[name] = column
    if voxels.unit:
        grid.field_data["unit"] = ["m"]
    if own and own.symmetries:
        grid.field_data["symmetry"] = [f"{k} {group}" for k, group in own.symmetries.items()]
    with tempfile.TemporaryDirectory() as scratch:
        grid.save(path := Path(scratch, "grid.vti"))
        return path.read_bytes()


def _dream3d(voxels: Voxels) -> bytes:
    """In the layout of version 7. The id 0 and the phase 0 are void."""
    import h5py

    (ids, places, own), (origin, steps) = voxels.grains(), voxels.lengths("µm")
    ids = _from_one(ids)
    features = np.append(ids, 0).astype(np.int32)[places]
    phases, angles = np.zeros(ids.max() + 1, np.int32), np.zeros((ids.max() + 1, 3), np.float32)
    phases[ids], groups = 1, dict[int, str]()
    if own:
        turns = [_TO_Y.get(own.groups[phase], [0, 0, 0]) for phase in own.phases.tolist()]
        turned = rotation().from_quat(own.quaternions) * rotation().from_rotvec(turns, degrees=True)
        phases[ids], groups = _phases(own)
        angles[ids] = np.radians(_euler(Orientations(own.ids, turned.as_quat(), own.phases, {})))
    codes = np.full(phases.max() + 1, 999, np.uint32)
    codes[[*groups]] = [dream3d.LAUE.index("2/m" if g in _TO_Y else g) for g in groups.values()]
    names = np.array(["Invalid Phase", *(f"Phase{k}" for k in range(1, len(codes)))], object)
    of_grains = {"Phases": phases} | ({"EulerAngles": angles} if own else {})
    matrices = {
        ("CellData", 3): {k: v[features] for k, v in of_grains.items()} | {"FeatureIds": features},
        ("Grain Data", 7): of_grains,
        ("CellEnsembleData", 11): {"CrystalStructures": codes, "PhaseName": names},
    }
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        _describe(file, {"FileVersion": "7.0", "DREAM3D Version": "6.5"})
        file.create_group("DataContainerBundles")
        geometry = file.create_group("DataContainers/Grains/_SIMPL_GEOMETRY")
        _describe(geometry.parent, {"Units": np.uint32(6)} if voxels.unit else {})
        about = dict.fromkeys(("GeometryName", "GeometryTypeName"), "ImageGeometry")
        sizes = dict.fromkeys(("SpatialDimensionality", "UnitDimensionality"), np.uint32(3))
        _describe(geometry, about | sizes | {"GeometryType": np.uint32(0)})
        geometry["DIMENSIONS"] = np.array(places.shape[::-1], np.int64)
        geometry["ORIGIN"], geometry["SPACING"] = np.float32(origin), np.float32(steps)
        for (name, kind), arrays in matrices.items():
            rows = places.shape if name == "CellData" else (len(next(iter(arrays.values()))),)
            matrix, tuples = geometry.parent.create_group(name), np.array(rows[::-1], np.uint64)
            _describe(matrix, {"AttributeMatrixType": np.uint32(kind), "TupleDimensions": tuples})
            for key, values in arrays.items():
                _add_array(matrix, key, values, rows)
    return buffer.getvalue()


def _add_array(matrix: Any, name: str, values: np.ndarray, rows: tuple[int, ...]) -> None:
    columns, kind = values.reshape(*rows, -1), values.dtype.name
    matrix[name] = values.astype("S").astype(object) if kind == "object" else columns
    kinds = {"object": "StringDataArray", "float32": "DataArray<float>"}
    about = {"ObjectType": kinds.get(kind, f"DataArray<{kind}_t>"), "DataArrayVersion": np.int32(2)}
    about["ComponentDimensions"] = np.uint64(columns.shape[-1])
    _describe(matrix[name], about | {"TupleDimensions": matrix.attrs["TupleDimensions"]})


def _describe(item: Any, attributes: dict[str, Any]) -> None:
    """DREAM.3D has strings of a fixed length that end in a zero, and numbers in arrays."""
    for name, own in attributes.items():
        is_text = isinstance(own, str)
        item.attrs[name] = np.array(own, f"S{len(own) + 1}") if is_text else np.atleast_1d(own)


def _ang(voxels: Voxels) -> bytes:
    if len(voxels.labels) > 1:
        raise InputError("an .ang file is flat, and the run is not; use .ctf or .dream3d", "file")
    x, angles, phases, groups, (steps, counts) = _pixels(voxels, ".ang", lambda group: 0)
    lines = []
    for phase, group in groups.items():
        lines += [f"Phase {phase}", f"MaterialName Phase{phase}", f"Formula Phase{phase}"]
        lattice = " ".join(map(str, _lattice(group)))
        lines += [f"Symmetry {ang.CODES[group]}", f"LatticeConstants {lattice}", "NumberFamilies 0"]
    lines += ["GRID: SqrGrid", f"XSTEP: {steps[0]:.9g}", f"YSTEP: {steps[1]:.9g}"]
    lines += [f"NCOLS_ODD: {counts[0]}", f"NCOLS_EVEN: {counts[0]}", f"NROWS: {counts[1]}"]
    is_void = phases == 0
    angles, good = np.where(is_void[:, None], 4 * np.pi, np.radians(angles)), 1 * ~is_void
    phases = phases - 1 * is_void * (len(groups) == 1)  # where 0 would be the only phase
    rows = [angles, x[:, :2], good, 2 * good - 1, phases, good, 180 * is_void]
    return _text([f"# {line}" for line in lines], rows, "%.6f %.6f %.6f %.9g %.9g" + " %d" * 5)


def _ctf(voxels: Voxels) -> bytes:
    found = _pixels(voxels, ".ctf", lambda group: 30 * (group in ctf.THREEFOLD))
    (x, angles, phases, groups, (steps, counts)), axes = (
        found,
        "XYZ"[: 2 + (len(voxels.labels) > 1)],
    )
    lines = ["Channel Text File", "Prj\tGrains", "Author\tdsac-fem", "JobMode\tGrid"]
    lines += [f"{axis}Cells\t{count}" for axis, count in zip(axes, counts, strict=False)]
    lines += [f"{axis}Step\t{step:.9g}" for axis, step in zip(axes, steps, strict=False)]
    lines += ["AcqE1\t0", "AcqE2\t0", "AcqE3\t0", f"Phases\t{max(groups)}"]
    for phase in range(1, max(groups) + 1):  # they are numbered by their lines
        group = groups.get(phase, "m-3m")
        number = 1 + ctf.LAUE.index("2/m" if group in MONOCLINIC else group)
        lines.append("{};{};{}\t{};{};{}".format(*_lattice(group)) + f"\tPhase{phase}\t{number}\t0")
    titles = ["Phase", *axes, "Bands", "Error", "Euler1", "Euler2", "Euler3", "MAD", "BC", "BS"]
    good = 1 * (phases > 0)
    # Its reader would take small angles for radians.
    angles[:, 0] += 360 * good * (angles.max() < 6.3)
    rows = [phases, x[:, : len(axes)], 8 * good, 3 - 3 * good, angles, 0 * good, *[255 * good] * 2]
    form = "%d" + "\t%.9g" * len(axes) + "\t%d\t%d" + "\t%.5f" * 3 + "\t%d" * 3
    return _text([*lines, "\t".join(titles)], rows, form)


def _pixels(voxels: Voxels, ending: str, shift: Any) -> tuple[Any, ...]:
    """Of a scan: each pixel's corner in µm, its degrees with that `shift` of φ2 in each group, and
    its phase, which is 0 in the void; the groups of the phases; and the steps and their counts."""
    (_, places, own), (origin, steps) = voxels.grains(), voxels.lengths("µm")
    if not own:
        reason = "needs orientations, and the grains have none; use .vti, .dream3d or .npy"
        raise InputError(f"{ending} {reason}", "file")
    (phases, groups), angles = _phases(own), _euler(own)
    angles[:, 2] = (angles[:, 2] + [shift(groups[phase]) for phase in phases.tolist()]) % 360
    # Where the coordinates end at 0, a reader takes them for counting downwards.
    x = origin.clip(0) + steps * np.indices(places.shape)[::-1].reshape(3, -1).T
    angles, phases = np.vstack([angles, np.zeros(3)]), np.append(phases, 0)
    return x, angles[places.ravel()], phases[places.ravel()], groups, (steps, places.shape[::-1])


def _euler(own: Orientations) -> np.ndarray:
    return np.column_stack([own.table[name] for name in EULER])


def _phases(own: Orientations) -> tuple[np.ndarray, dict[int, str]]:
    """That of each grain, from 1 on, and their Laue groups."""
    known = np.array([*own.groups])
    numbers = _from_one(known, 99)
    groups = dict(zip(numbers.tolist(), own.groups.values(), strict=True))
    return numbers[np.searchsorted(known, own.phases)], groups


def _from_one(numbers: np.ndarray, most: int = _MOST_KEPT) -> np.ndarray:
    """These rising numbers if a format can hold them, or else a count."""
    return numbers if numbers[0] > 0 and numbers[-1] <= most else np.arange(len(numbers)) + 1


def _lattice(group: str) -> list[float]:
    """A stand-in with that symmetry, as a run knows no lattice."""
    angles = [100 if group in ("-1", own) else 90 for own in MONOCLINIC]
    if group in ctf.THREEFOLD:
        return [3, 3, 4.9, 90, 90, 120]
    lengths = [4, 4, 4] if group.startswith("m-3") else [4, 4, 5] if group[0] == "4" else [4, 5, 6]
    return [*lengths, *angles]


def _text(header: list[str], columns: list[np.ndarray], form: str) -> bytes:
    rows, buffer = np.column_stack(columns), io.BytesIO()
    np.savetxt(buffer, rows, form, header="\n".join(header), comments="")
    return buffer.getvalue()


WRITERS = {".vti": _vti, ".dream3d": _dream3d, ".ang": _ang, ".ctf": _ctf, ".npy": _npy}
