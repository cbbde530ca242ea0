"""Setting a simulation to the checkpoint in a result folder."""

from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..runtime import parallel
from ..simulation import Simulation
from ..storage import archive, folder, history, tables


class Past(NamedTuple):
    """What a folder holds of the run up to the present step. Only rank 0 has the text."""

    rows: bytes  # of the history
    bodies: dict[str, bytes]  # of the other tables
    times: list[float]  # of the snapshots
    seconds: dict[str, float]


def resume(sim: Simulation, path: Path) -> Past | None:
    """None if there is no checkpoint. Nothing changes until all is known to fit. Collective."""
    comm, checkpoint = sim.comm, path / archive.CHECKPOINT
    if not parallel.from_root(comm, lambda: folder.can_resume(path)):
        parallel.note(comm, f"no checkpoint in {path} yet, so starting afresh")
        return None
    found: list[Past] = []
    sim._resume(checkpoint, lambda step, notes: found.append(past_of(sim, path, step, notes)))  # noqa: SLF001
    parallel.note(comm, f"resuming {path} at t = {sim.t:g}, step {sim.last.step}")
    return found[0]


def past_of(sim: Simulation, path: Path, step: int, notes: dict[str, Any]) -> Past:
    """Up to that step, at which a checkpoint had these notes. Collective."""
    present, times = sim.tables(), notes["times"]

    def read() -> tuple[bytes, dict[str, bytes]]:
        rows, bodies = history.up_to(path / archive.HISTORY, step, sim.last), {}
        for name, columns in present.items():
            file, lines = tables.path_of(path, name), notes["lines"].get(name)
            if lines is None:  # the release that began the run had no such table
                bodies[name] = tables.start(columns)
            elif "t" in columns:
                bodies[name] = tables.header(columns) + tables.up_to(file, times, not lines)
            else:
                bodies[name] = tables.unchanged(file, columns)
        for name, text in ({"history": rows} | bodies).items():
            if (lost := notes.get("lines", {}).get(name, 0) - text.count(b"\n")) > 0:
                file = tables.path_of(path, name)
                raise InputError(f"cannot resume: {file} has lost {lost} rows{tables.REMEDY}")
        return rows, bodies

    return Past(*parallel.on_root(sim.comm, read) or (b"", {}), times, notes["seconds"])
