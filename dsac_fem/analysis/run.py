"""A result folder, read back. The run may still be going on."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..storage import archive, history, series


class Run:
    def __init__(self, folder: Path) -> None:
        self.snapshots = series.snapshots(folder / series.INDEX)
        try:
            summary = json.loads((folder / archive.SUMMARY).read_bytes())
            archive.require_known_format(summary["format"], folder / archive.SUMMARY)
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
