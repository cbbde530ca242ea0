"""The present state of a simulation, in the form in which a snapshot is drawn."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..mesh.building import dof_nodes
from ..mesh.regions import region_numbers
from ..runtime import parallel

if TYPE_CHECKING:
    from ..simulation import Simulation


@dataclasses.dataclass
class Still:
    """A run of one snapshot."""

    t: float
    wells: Any
    scale: tuple[float, float]
    is_adaptive: bool
    mesh: Any

    def time(self, number: int) -> float:
        return self.t

    def grid(self, number: int) -> Any:
        return self.mesh


def with_still(sim: "Simulation", action: Callable[[Still], None]) -> None:
    """Gather the state on rank 0, and act on it there. Collective."""
    summary = sim.summary()
    bounds = summary["bounds"]
    with parallel.together(sim.comm):
        part = _part(sim)
    parts: Any = sim.comm.gather(part)

    def act() -> None:
        import pyvista

        points, phi, cells, regions = map(np.concatenate, zip(*parts, strict=True))
        kinds = pyvista.CellType.LINE, pyvista.CellType.TRIANGLE, pyvista.CellType.TETRA
        grid = pyvista.UnstructuredGrid({kinds[cells.shape[1] - 2]: cells}, points)
        grid.point_data["phi"], grid.cell_data["region"] = phi, regions
        scale = min(bounds[0], phi.min()), max(bounds[1], phi.max())
        action(Still(sim.t, summary["wells"], scale, sim.refine is not None, grid))

    parallel.on_root(sim.comm, act)


def _part(sim: "Simulation") -> tuple[np.ndarray, ...]:
    """The points, values, cells and regions that this rank owns, with global point numbers."""
    mesh, dofmap = sim.domain.mesh, sim.phi.function_space.dofmap
    vertices = dofmap.index_map
    numbers = np.concatenate([np.arange(*vertices.local_range), vertices.ghosts])
    nodes = dof_nodes(sim.phi.function_space)
    regions = region_numbers(sim.domain, sim.model.regions)
    return (
        mesh.geometry.x[nodes[: vertices.size_local]],
        sim.phi.x.array[: vertices.size_local],
        numbers[dofmap.list[: len(regions)]],
        regions,
    )
