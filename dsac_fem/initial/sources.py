"""The file that each domain came from, and the files that its initial data has read.

Rank 0 keeps their contents until a simulation is set up, so that each is read once.
"""

import contextlib
import dataclasses
import json
import os
import weakref
from pathlib import Path
from typing import Any

from ..crystals.orientations import Orientations
from ..errors import InputError
from ..mesh.domain import Domain
from ..readers import formats, isolation
from ..readers.meshes.choosing import GEOMETRIES
from ..readers.meshes.data import SimplexMesh, own_fields
from ..storage import archive, series


@dataclasses.dataclass
class Source:
    """
    Attributes:
        path, scale: Those of the domain's own file, if it has one.
        is_old: Whether it resumes a run from before maps got their pores and their refusals.
        has_fields, orientations: What that file has beside its regions, as rank 0 knows.
        held: What has been read or worked out for the next simulation.
    """

    path: Path | None = None
    scale: float = 1.0
    is_old: bool = False
    has_fields: bool = True
    orientations: Orientations | None = None
    held: dict[Any, Any] = dataclasses.field(default_factory=dict)

    def read(self, path: Path, key: str, field: str | None = None, **options: Any) -> Any:
        """The `formats.Contents` of a file, or of the last state in a folder or a series."""
        isolation.require_file(path := last_file(path), key)
        field = field if path.suffix.lower() in formats.OF_SEVERAL else None
        if (name := stamp(path, field)) not in self.held:
            self.held[name] = isolation.load(path, key, field=field, **options)
        return self.held[name]

    def mesh(self, path: Path, **options: Any) -> SimplexMesh:
        """The domain's own. It is only held if it has data."""
        found = self.read(path, "file", **options)
        with formats.named(path, "file"):
            mesh = found if isinstance(found, SimplexMesh) else found.mesh()
        self.orientations = mesh.orientations
        if not own_fields([*mesh.fields, *mesh.cell_fields]) or path.suffix.lower() in GEOMETRIES:
            self.held.clear()
            self.has_fields = path.suffix.lower() not in (".msh", ".inp")
        return mesh


_SOURCES: weakref.WeakKeyDictionary[Domain, Source] = weakref.WeakKeyDictionary()


def source_of(domain: Domain, default: Source | None = None) -> Source:
    return _SOURCES.setdefault(domain, default or Source())


def stamp(path: Path, field: str | None) -> tuple[Any, ...]:
    """It changes with the file."""
    return path.resolve(), field, os.stat(path).st_mtime_ns, os.stat(path).st_size


def is_result(path: Path) -> bool:
    index = path / series.INDEX if os.path.isdir(path) else path
    return index.name == series.INDEX and os.path.isfile(index.with_name(archive.SUMMARY))


def last_file(path: Path) -> Path:
    """Of a result folder or a series. Any other file is itself."""
    if path.is_dir():
        is_stopped = _summary(path).get("state") == series.STOPPED
        return path / series.STOPPED if is_stopped else series.snapshots(path / series.INDEX)[-1][1]
    return (path.suffix.lower() == ".pvd" and _only_last_file(path)) or path


def later_time(path: Path) -> float | None:
    """The time that a run reached, if that state is not in its folder, as after a kill."""
    summary = _summary(path)
    if "t" not in summary or "state" in summary:
        return None
    return summary["t"] if summary["t"] > series.snapshots(path / series.INDEX)[-1][0] else None


def _only_last_file(index: Path) -> Path | None:
    """A state in one file is read as that file is, so that voxels are not split into simplices."""
    with contextlib.suppress(InputError):  # parts may have no time; the reader names any damage
        entries = series.snapshots(index)
        last = max(time for time, _ in entries)
        files = [file for time, file in entries if time == last]
        return files[0] if len(files) == 1 else None
    return None


def _summary(folder: Path) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / archive.SUMMARY).read_bytes()))
    return {}
