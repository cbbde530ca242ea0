"""A result folder, read back. The run may still be going on."""

import functools
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, brief, suggestion
from ..runtime import arguments
from ..storage import archive, history, series, tables
from . import domains, sampling, shapes

_SAME_TIME = 1e-9  # relative, so that a time may be copied from a message


def load(folder: str | os.PathLike[str]) -> "Run":
    """Open a result folder of any release. It needs neither MPI nor DOLFINx.

    Args:
        folder: The result folder. If its run is still going on, load it again to see more.
    """
    return Run(folder)


class Run:
    """The results in a folder, as `load` found them.

    A time `t` must be that of a snapshot, and is the last by default. Any other raises an
    `InputError` that names the nearest, because a blend of two snapshots has two interfaces.

    Attributes:
        times: The times of the snapshots.
        history: The columns of history.csv, as arrays by name.
        summary: The content of summary.json.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        folder = Path(folder)
        if folder.name == series.INDEX:
            folder = folder.parent
        if folder.is_file():
            raise InputError(
                f"{folder} is a file; give a result folder, such as results/{folder.stem}"
            )
        self.folder, self._tables = folder, dict[str, dict[str, np.ndarray]]()
        self.snapshots = series.snapshots(folder / series.INDEX)
        self.times = np.array([t for t, _ in self.snapshots])
        try:
            summary = json.loads((folder / archive.SUMMARY).read_bytes())
            archive.require_known_format(summary["format"], folder / archive.SUMMARY)
            self.summary: dict[str, Any] = summary
            self.bounds: list[float] = summary["bounds"]
            self.is_adaptive = "refine" in summary.get("settings", {})
            self.history = history.read(folder / archive.HISTORY)
            self.scale = (
                min(self.bounds[0], self.history["min"].min()),
                max(self.bounds[1], self.history["max"].max()),
            )
        except InputError:
            raise
        except (OSError, ValueError, KeyError) as error:
            raise InputError(
                f"the results in {folder} are incomplete or damaged: {error}"
            ) from None

    def __repr__(self) -> str:
        return f"<Run {self.folder}: {len(self.times)} snapshots up to t = {self.times[-1]:g}>"

    def field(self, t: float | None = None) -> Any:
        """The snapshot as a PyVista grid, with the point field `phi`."""
        return self._joined(self.number(t))

    def sample(self, points: Any, t: float | None = None, field: str = "phi") -> np.ndarray:
        """A field at the points, with nan at those outside the mesh.

        Args:
            points: A row of coordinates for each point, or on an interval plain numbers. On a
                curved surface, a point within a quarter of a cell is taken to the surface.
            t: The time.
            field: One of the summary's `fields`. `grain` is that of the nearest vertex.
        """
        if field not in (known := fields_of(self)):
            raise InputError(
                f"unknown field {brief(field)}; {suggestion(str(field), known)}", "field"
            )
        return sampling.sample(self.grid(self.number(t)), points, field)

    def grains(self, t: float | None = None) -> dict[str, np.ndarray]:
        """The rows of grains.csv at that time, as arrays by name."""
        if not has_grains(self):
            raise InputError(f"{self.folder} holds no grains")
        return self._rows("grains", t)

    def boundaries(self, t: float | None = None) -> dict[str, np.ndarray]:
        """The rows of boundaries.csv at that time, as arrays by name."""
        has_any, is_listed = (
            self.grains(t)["neighbours"].any(),
            "boundaries" in self.summary["tables"],
        )
        if is_listed and (len((rows := self._rows("boundaries", t))["t"]) or not has_any):
            return rows
        raise InputError(
            f"{self.folder} lists no boundaries at that time, as an earlier release wrote it"
        )

    def domains(self, t: float | None = None) -> dict[str, np.ndarray]:
        """The rows of domains.csv at that time, as arrays by name. An empty cell is nan."""
        require_phases(self.summary)
        grid = self._joined(number := self.number(t))
        points, cells, phi = _arrays(grid)
        is_wetted = np.asarray(grid.point_data.get(series.ANGLE, 90)) != 90
        found = domains.rows(points, cells, phi - sum(self.wells) / 2, _unknown(grid), is_wetted)
        return {"t": np.full(len(found["domain"]), self.time(number))} | found

    def contour(self, t: float | None = None) -> Any:
        """The interface, where φ is midway between the wells, as PyVista `PolyData`."""
        require_phases(self.summary)
        return shapes.contour(*_arrays(self.grid(self.number(t))), sum(self.wells) / 2)

    def measures(self) -> dict[str, np.ndarray]:
        """The columns of `measure`, as arrays by name with an entry for each snapshot."""
        require_phases(self.summary)
        rows = [self._measured(number) for number in range(len(self.times))]
        return dict(zip(shapes.COLUMNS, map(np.array, zip(*rows, strict=True)), strict=True))

    @functools.cached_property
    def wells(self) -> tuple[float, float]:
        """The values of φ in the lower and the upper phase."""
        if "wells" in self.summary:
            return tuple(self.summary["wells"])
        from . import format_1

        return format_1.wells(self.summary)

    def number(self, t: float | None) -> int:
        """The number of the snapshot at that time."""
        if t is None:
            return len(self.times) - 1
        return number_at(self, arguments.number(t, "t"), _SAME_TIME)

    def spread(self, most: int) -> list[int]:
        """The numbers of up to that many snapshots, from the first to the last."""
        count = len(self.snapshots)
        return np.linspace(0, count - 1, min(most, count)).round().astype(int).tolist()

    def time(self, number: int) -> float:
        return self.snapshots[number][0]

    def grid(self, number: int) -> Any:
        import pyvista

        path = self.snapshots[number][1]
        grid = pyvista.read(path) if path.exists() else None
        if grid is None or "phi" not in grid.point_data:
            raise InputError(f"the snapshot {path} is missing or damaged")
        return grid

    def _joined(self, number: int) -> Any:
        """The grid, with `unknown` on a periodic domain even if the file lacks it."""
        grid = self.grid(number)
        if "unknown" not in grid.point_data and self.summary["unknowns"] < self.summary["vertices"]:
            from . import format_1

            grid.point_data["unknown"] = format_1.unknowns(np.asarray(grid.points), self._images)
        return grid

    def _rows(self, table: str, t: float | None) -> dict[str, np.ndarray]:
        if table not in self._tables:
            self._tables[table] = tables.read(tables.path_of(self.folder, table))
        is_then = self._tables[table]["t"] == self.times[self.number(t)]
        return {
            name: column[is_then].astype(int if name.startswith(("grain", "neigh")) else float)
            for name, column in self._tables[table].items()
        }

    @functools.cached_property
    def _images(self) -> np.ndarray:
        from . import format_1

        grids = map(self.grid, reversed(range(len(self.times))))
        return format_1.images(self.folder, self.summary, grids)

    def _measured(self, number: int) -> tuple[float, float, float, int]:
        grid, level = self._joined(number), sum(self.wells) / 2
        points, cells, phi = _arrays(grid)
        own = self.summary.get("region_wells", {})
        table = [self.wells, *(own.get(n, self.wells) for n in self.summary.get("regions", ()))]
        regions = grid.cell_data.get("region", np.zeros(len(cells), dtype=int))
        space = archive.space_of(self.summary)
        upper, whole = shapes.volumes(points, cells, phi, np.array(table)[regions], space)
        return (
            self.time(number),
            upper / whole,
            shapes.interface(points, cells, phi, level),
            shapes.parts(cells, phi > level, _unknown(grid))[0],
        )


def fields_of(run: Any) -> list[str]:
    return run.summary.get("fields", ["phi"])


def has_grains(run: Run) -> bool:
    return "grains" in run.history


def require_phases(summary: dict[str, Any]) -> None:
    if "grains" in summary.get("settings", {}):
        raise InputError(
            "grains have no upper phase to measure; their sizes and neighbours are in grains.csv, "
            "which Run.grains reads and Simulation.tables gives"
        )


def number_at(run: Run, t: float, tolerance: float, key: str | None = None) -> int:
    """The number of the snapshot whose time is within that share of t."""
    times = run.times
    nearest = int(np.abs(times - t).argmin())
    if abs(times[nearest] - t) <= tolerance * abs(t):
        return nearest
    before, after = times[times < t], times[times > t]
    if not len(before):
        hint = f"the first is at t = {after[0]:.10g}"
    elif not len(after):
        so_far = " so far" if run.summary["status"] == "running" else ""
        hint = f"the last{so_far} is at t = {before[-1]:.10g}"
    else:
        hint = (
            f"the nearest are at t = {before[-1]:.10g} and t = {after[0]:.10g}. Take one of "
            "them, or run again with this time in output.times"
        )
    raise InputError(f"{run.folder} has no snapshot at t = {t:.10g}; {hint}", key)


def _unknown(grid: Any) -> np.ndarray:
    return np.asarray(grid.point_data.get("unknown", np.arange(grid.n_points)))


def _arrays(grid: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.asarray(grid.points), sampling.cells_of(grid), np.asarray(grid["phi"])
