"""The public `Results`: the observer that keeps a result folder."""

import contextlib
import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .. import archive, parallel, series, validation
from ..errors import InputError, RunError, Stopped
from ..observer import Observer
from ..simulation import Simulation
from . import files, folder, history, summary
from .checkpoint import Checkpoint
from .schedule import Schedule
from .snapshots import SnapshotWriter

# Checkpoints at output times may take this share of the wall time, and one second besides.
_CHECKPOINT_SHARE, _CHECKPOINT_GRANT = 0.05, 1.0


class Results(Observer):
    """Writes phi.pvd, history.csv, summary.json and checkpoint.h5 into a folder.

    The first and last states are always saved. Used again with the same simulation, it carries on.

    Args:
        path: The folder.
        every: The time between snapshots.
        times: Times for snapshots, instead of or beside those.
        resume: Set the simulation to the folder's checkpoint and carry on, if there is one.
        overwrite: Replace the results in the folder.
        checkpoint_seconds: The longest wall time between checkpoints.
    """

    _may_edit_phi = False
    _index: files.GrowingFile

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        every: float | None = None,
        times: Iterable[float] | None = None,
        resume: bool = False,
        overwrite: bool = False,
        checkpoint_seconds: float = 600.0,
    ) -> None:
        if resume and overwrite:
            raise InputError("resume and overwrite exclude each other; choose one")
        self.path = Path(path)
        self._schedule = Schedule(every, times)
        self._resume, self._overwrite = resume, overwrite
        self._checkpoint_seconds = validation.positive(checkpoint_seconds, "checkpoint_seconds")
        self._case: dict[str, Any] = {}  # what a case file adds to the settings in the summary
        self._sim: Simulation | None = None
        self._times: list[float] = []  # of the snapshots so far
        self._seconds = {"setup": 0.0, "stepping": 0.0, "output": 0.0}

    def start(self, sim: Simulation) -> None:
        self._lap, self._credit = time.perf_counter(), _CHECKPOINT_GRANT
        comm, carries_on = sim._comm, sim is self._sim
        if sim._until is not None:
            self._schedule.check(sim._until)
        if not carries_on:
            self._checkpoint = Checkpoint(sim, self.path)
            self._snapshots = SnapshotWriter(sim._stepper.operators, sim.phi)
            if not (self._resume or self._overwrite):
                parallel.on_root(comm, lambda: folder.require_unused(self.path))
        with contextlib.ExitStack() as self._held:
            parallel.on_root(comm, lambda: self._held.enter_context(folder.claimed(self.path)))
            if carries_on:
                unseen = history.row(sim.last) if sim.last.step != self._last_step else b""
                self._open(sim, self._history_so_far(sim, self._last_step) + unseen)
            elif self._resume and parallel.from_root(comm, lambda: folder.can_resume(self.path)):
                self._restore(sim)
            else:
                self._start_afresh(sim)
            self._sim = sim
            self._save(sim, "running", snapshot=not self._times)
            self._held = self._held.pop_all()
        self._charge("output")

    def observe(self, sim: Simulation) -> None:
        self._charge("stepping")
        try:
            # Rank 0 reads the clock for all.
            waited = sim._comm.bcast(parallel.on_root(sim._comm, lambda: self._add_row(sim)))
            self._last_step = sim.last.step
            is_due = self._schedule.is_due(self._times[-1], sim.t)
            if is_due:
                self._snapshot(sim)
            is_cheap = self._credit + waited * _CHECKPOINT_SHARE > 0
            if waited >= self._checkpoint_seconds or (is_due and is_cheap):
                self._credit = min(self._credit + waited * _CHECKPOINT_SHARE, _CHECKPOINT_GRANT)
                self._save(sim, "running")
            elif is_due:
                parallel.on_root(sim._comm, self._update_index)
        finally:
            self._charge("output")

    def finish(self, sim: Simulation, error: BaseException | None) -> None:
        self._charge("stepping")
        with self._held:
            if error is None:
                try:
                    self._save(sim, "finished", snapshot=self._times[-1] != sim.t)
                except RunError as failure:
                    self._record_failure(sim, failure)
                    raise
            elif isinstance(error, Stopped):
                if self._last_step != sim.last.step:  # an observer before this one raised it
                    self.observe(sim)
                self._save(sim, "stopped", message=str(error))
            else:
                self._record_failure(sim, error)

    def next_time(self, t: float) -> float:
        return self._schedule.after(t)

    def _abandon(self) -> None:
        self._held.close()

    def _start_afresh(self, sim: Simulation) -> None:
        if self._resume:
            parallel.note(sim._comm, f"no checkpoint in {self.path} yet, so starting afresh")
        parallel.on_root(sim._comm, lambda: folder.clear(self.path))
        self._times = []
        self._seconds = {"setup": sim._setup_seconds, "stepping": 0.0, "output": 0.0}
        self._open(sim, history.HEADER + history.row(sim.last))

    def _restore(self, sim: Simulation) -> None:
        """Nothing in the folder changes until all of it is known to fit."""
        state, arrays = self._checkpoint.read()
        if sim._until is not None:
            sim._require_ahead(sim._until, state["last"]["t"])
        output = state["output"]
        self._times = output["times"]
        rows = self._history_so_far(sim, state["last"]["step"])
        self._checkpoint.restore(state, arrays)
        self._seconds = output["seconds"]
        self._seconds["setup"] += sim._setup_seconds
        self._open(sim, rows)
        parallel.on_root(sim._comm, lambda: folder.drop_snapshots(self.path, len(self._times)))
        if lost := parallel.from_root(
            sim._comm, lambda: folder.missing_snapshots(self.path, len(self._times))
        ):
            parallel.warn(sim._comm, f"{lost} earlier snapshots are missing from {self.path}")
        parallel.note(sim._comm, f"resuming {self.path} at t = {sim.t:g}, step {sim.last.step}")

    def _history_so_far(self, sim: Simulation, step: int) -> bytes:
        path = self.path / archive.HISTORY
        return parallel.on_root(sim._comm, lambda: history.up_to(path, step)) or b""

    def _open(self, sim: Simulation, rows: bytes) -> None:
        def open_files() -> None:
            self._history = files.GrowingFile(self.path / archive.HISTORY, rows)
            self._held.callback(self._history.close)
            self._listed = 0
            self._update_index()

        parallel.on_root(sim._comm, open_files)
        self._last_step = sim.last.step

    def _update_index(self) -> None:
        new = enumerate(self._times[self._listed :], self._listed)
        entries = b"".join(series.entry(number, t) for number, t in new)
        if not entries:  # readers fail on an empty index, so it starts with its first entry
            return
        if self._listed:
            self._index.append(entries)
        else:
            self._index = files.GrowingFile(
                self.path / series.INDEX, series.HEAD + entries, series.FOOT
            )
            self._held.callback(self._index.close)
        self._listed = len(self._times)

    def _add_row(self, sim: Simulation) -> float:
        """Returns the wall time since the last checkpoint."""
        self._history.append(history.row(sim.last))
        return time.perf_counter() - self._checkpointed

    def _snapshot(self, sim: Simulation) -> None:
        self._snapshots.write(self.path / series.piece(len(self._times)))
        self._times.append(sim.t)

    def _save(self, sim: Simulation, status: str, snapshot: bool = False, **more: Any) -> None:
        """The checkpoint goes to the disk after everything that it refers to."""
        if snapshot:
            self._snapshot(sim)
        started = time.perf_counter()
        parallel.on_root(sim._comm, lambda: self._history.sync())
        output = {"times": self._times, "seconds": self._seconds}
        self._checkpoint.write(output)
        # Listed only now, so that a resumed run need not write it again.
        parallel.on_root(sim._comm, self._update_index)
        self._write_summary(sim, status, **more)
        self._checkpointed = time.perf_counter()
        self._credit -= sim._comm.bcast(self._checkpointed - started)

    def _write_summary(self, sim: Simulation, status: str, **more: Any) -> None:
        self._charge("output")
        output = {"every": self._schedule.every, "times": self._schedule.times}
        settings = self._case | summary.settings(sim) | {"output": output}
        content = summary.summary(sim, status, self._seconds, **more, settings=settings)
        path = self.path / archive.SUMMARY
        parallel.on_root(sim._comm, lambda: files.replace(path, summary.encode(content)))

    def _record_failure(self, sim: Simulation, error: BaseException) -> None:
        """Keep the last good state, as far as the disk allows and the other files have kept up."""
        has_row = self._last_step == sim.last.step
        is_whole = has_row and not self._schedule.is_due(self._times[-1], sim.t)
        # Ctrl-C in a loop of the user's own can strike in the middle of a step.
        if is_whole and isinstance(error, Exception):
            with contextlib.suppress(RunError):
                self._save(sim, "failed", message=str(error))
                return
        with contextlib.suppress(RunError):
            self._write_summary(sim, "failed", message=str(error))

    def _charge(self, account: str) -> None:
        now = time.perf_counter()
        self._seconds[account] += now - self._lap
        self._lap = now
