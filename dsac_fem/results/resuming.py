"""Setting a simulation to the checkpoint in a result folder."""

from pathlib import Path
from typing import NamedTuple

from ..runtime import parallel
from ..simulation import Simulation
from ..storage import archive, folder, history


class Past(NamedTuple):
    """What a folder holds of the run up to the present step."""

    rows: bytes  # of the history, on rank 0
    times: list[float]  # of the snapshots
    seconds: dict[str, float]


def resume(sim: Simulation, path: Path) -> Past | None:
    """None if there is no checkpoint. Nothing changes until all is known to fit. Collective."""
    comm, checkpoint = sim.comm, path / archive.CHECKPOINT
    if not parallel.from_root(comm, lambda: folder.can_resume(path)):
        parallel.note(comm, f"no checkpoint in {path} yet, so starting afresh")
        return None
    step = parallel.from_root(comm, lambda: archive.read(checkpoint)[0]["last"]["step"])
    rows = rows_up_to(sim, path, step)
    notes = sim.restore(checkpoint)
    parallel.note(comm, f"resuming {path} at t = {sim.t:g}, step {sim.last.step}")
    return Past(rows, notes["times"], notes["seconds"])


def rows_up_to(sim: Simulation, path: Path, step: int) -> bytes:
    file = path / archive.HISTORY
    return parallel.on_root(sim.comm, lambda: history.up_to(file, step, sim.last)) or b""
