"""The present state of a simulation, in the form in which a snapshot is drawn."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ..mesh.piece import piece_of
from ..runtime import parallel
from .appearance import Appearance


@dataclasses.dataclass
class Still:
    """A run of one snapshot."""

    times: list[float]
    wells: Any
    scale: tuple[float, float]
    is_adaptive: bool
    mesh: Any
    appearance: Appearance
    summary: dict[str, Any]

    def grid(self, number: int) -> Any:
        return self.mesh


def with_still(sim: Any, action: Callable[[Still], None]) -> None:
    """Gather the state on rank 0, and act on it there. Collective."""
    summary = sim.summary()
    bounds = summary["bounds"]
    piece = piece_of(sim.domain, sim.fields.values(), summary["settings"].get("region", ()), {})
    seen = Appearance.of(summary, sim.tables())
    pieces: Any = sim.comm.gather(piece)

    def act() -> None:
        import pyvista

        points, cells, point_data, cell_data = zip(*pieces, strict=True)
        kinds = pyvista.CellType.LINE, pyvista.CellType.TRIANGLE, pyvista.CellType.TETRA
        kind = kinds[piece.cells.shape[1] - 2]
        grid = pyvista.UnstructuredGrid({kind: np.concatenate(cells)}, np.concatenate(points))
        for data, parts in ((grid.point_data, point_data), (grid.cell_data, cell_data)):
            for name in parts[0]:
                data[name] = np.concatenate([part[name] for part in parts])
        phi = grid.point_data["phi"]
        scale = min(bounds[0], phi.min()), max(bounds[1], phi.max())
        own = {"fields": [*sim.fields]}
        action(Still([sim.t], summary["wells"], scale, sim.refine is not None, grid, seen, own))

    parallel.on_root(sim.comm, act)
