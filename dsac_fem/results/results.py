"""The public `Results`: the observer that keeps a result folder."""

import contextlib
import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..errors import InputError, RunError, Stopped
from ..mesh.piece import piece_of
from ..observer import Observer
from ..runtime import arguments, parallel
from ..simulation import Simulation
from ..storage import archive, files, folder, history, series, tables
from . import summary
from .clock import Clock
from .ledger import Ledger
from .resuming import Past, past_of, resume
from .schedule import Schedule
from .snapshots import write_snapshot


class Results(Observer):
    """Writes phi.pvd, history.csv, summary.json, checkpoint.h5 and any tables into a folder.

    The first and last states are always saved. Used again with the same simulation, it carries on.

    Args:
        path: The folder. That of rank 0 counts.
        every: The time between snapshots.
        times: Times for snapshots, instead of or beside those.
        resume: Set the simulation to the folder's checkpoint and carry on, if there is one.
        overwrite: Replace the results in the folder.
        checkpoint_seconds: The longest wall time between checkpoints.
    """

    _clock: Clock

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
        self._checkpoint_seconds = arguments.positive(checkpoint_seconds, "checkpoint_seconds")
        self._sim: Simulation | None = None
        self._times: list[float] = []  # of the snapshots so far
        self._is_idle = False

    def start(self, sim: Simulation) -> None:
        comm, carries_on = sim.comm, sim is self._sim
        self.path = comm.bcast(self.path)
        if sim.until is not None:
            self._schedule.check(sim.until)
        self._is_idle = not carries_on and self._would_only_erase(sim)
        if self._is_idle:
            return
        fresh = {"setup": self._setup_seconds(sim), "stepping": 0.0, "output": 0.0}
        self._clock = Clock(self._clock.seconds if carries_on else fresh)
        if not (carries_on or self._resume or self._overwrite):
            parallel.on_root(comm, lambda: folder.require_unused(self.path))
        self._find_tables(sim)
        with contextlib.ExitStack() as self._resources:
            parallel.on_root(comm, lambda: self._resources.enter_context(folder.claimed(self.path)))
            if carries_on:
                self._carry_on(sim)
            elif self._resume and (past := resume(sim, self.path)):
                self._continue(sim, past)
            else:
                self._start_afresh(sim)
            self._sim = sim
            self._save(sim, "running", snapshot=not self._times)
            self._resources = self._resources.pop_all()
        self._clock.charge("output")

    def observe(self, sim: Simulation) -> None:
        self._clock.charge("stepping")
        is_due = self._schedule.is_due(self._times[-1], sim.t)

        def add_row() -> bool:  # rank 0 reads the clock for all
            self._ledger.add_row(sim.last)
            return self._clock.wants_checkpoint(self._checkpoint_seconds, is_due)

        try:
            wants_checkpoint = parallel.from_root(sim.comm, add_row)
            self._last_step = sim.last.step
            if is_due:
                self._snapshot(sim)
            if wants_checkpoint:
                self._save(sim, "running")
            elif is_due:
                parallel.on_root(sim.comm, lambda: self._ledger.list_snapshots(self._times))
        finally:
            self._clock.charge("output")

    def finish(self, sim: Simulation, error: BaseException | None) -> None:
        if self._is_idle:
            return
        self._clock.charge("stepping")
        with self._resources:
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

    def abandon(self) -> None:
        if not self._is_idle:
            self._resources.close()

    def next_time(self, t: float) -> float:
        return self._schedule.after(t)

    def _setup_seconds(self, sim: Simulation) -> float:
        return sim.summary()["seconds"]["setup"]

    def _settings(self) -> dict[str, Any]:
        return {"output": {"every": self._schedule.every, "times": self._schedule.times}}

    def _would_only_erase(self, sim: Simulation) -> bool:
        """As when a notebook's cell is run twice."""
        is_over = sim.until is not None and sim.last.step and sim.t >= sim.until * (1 - 1e-15)
        index = self.path / series.INDEX
        if is_idle := self._overwrite and is_over and parallel.from_root(sim.comm, index.exists):
            parallel.warn(
                sim.comm,
                f"the simulation is at t = {sim.t:g} already, so the results in {self.path} are "
                "kept; to run it again, build a new Simulation",
            )
        return bool(is_idle)

    def _find_tables(self, sim: Simulation) -> None:
        found = sim.tables()
        self._starts = {name: tables.start(columns) for name, columns in found.items()}
        self._growing = {name for name, columns in found.items() if "t" in columns}
        with parallel.together(sim.comm):
            for name, start in self._starts.items() if sim.comm.rank == 0 else ():
                path = tables.path_of(self.path, name)
                if name in self._growing or path.name not in folder.tables_of(self.path):
                    tables.require_ours(path, start)

    def _start_afresh(self, sim: Simulation) -> None:
        parallel.on_root(sim.comm, lambda: folder.clear(self.path))
        self._times = []
        self._open(sim, history.header(sim.last) + history.row(sim.last), self._starts)

    def _carry_on(self, sim: Simulation) -> None:
        """The simulation may have taken steps unseen. The last of them gets a row."""
        comm, is_unseen = sim.comm, sim.last.step != self._last_step
        if not parallel.from_root(comm, lambda: self._ledger.reopen(self._resources)):
            past = past_of(sim, self.path, self._last_step, self._notes())
            self._open(sim, past.rows + (history.row(sim.last) if is_unseen else b""), past.bodies)
        elif is_unseen:
            parallel.on_root(comm, lambda: self._ledger.add_row(sim.last))
            self._last_step = sim.last.step
        parallel.on_root(comm, lambda: folder.drop_snapshots(self.path, len(self._times)))

    def _continue(self, sim: Simulation, past: Past) -> None:
        """Cut the folder back to its checkpoint, which the simulation is at."""
        comm, count, self._times = sim.comm, len(past.times), past.times
        for account, seconds in past.seconds.items():
            self._clock.seconds[account] += seconds
        self._write_summary(sim, "running")  # its format keeps older versions out from now on
        self._open(sim, past.rows, past.bodies)
        parallel.on_root(comm, lambda: folder.drop_snapshots(self.path, count))
        if lost := parallel.from_root(comm, lambda: folder.missing_snapshots(self.path, count)):
            parallel.warn(comm, f"{lost} earlier snapshots are missing from {self.path}")

    def _open(self, sim: Simulation, rows: bytes, bodies: dict[str, bytes]) -> None:
        def open_files() -> None:
            self._ledger = Ledger(self.path, rows, bodies, self._resources)
            self._ledger.list_snapshots(self._times)

        parallel.on_root(sim.comm, open_files)
        self._last_step = sim.last.step

    def _snapshot(self, sim: Simulation) -> None:
        self._write_state(sim, series.piece(len(self._times)))
        found = sim.tables()
        parallel.on_root(sim.comm, lambda: self._ledger.add_tables(found))
        self._times.append(sim.t)

    def _write_state(self, sim: Simulation, name: str) -> None:
        settings = sim.summary()["settings"]
        walls = settings.get("boundary", {}).items()
        angles = {k: own["contact_angle"] for k, own in walls if own.get("contact_angle", 90) != 90}
        piece = piece_of(sim.domain, sim.fields.values(), settings.get("region", ()), angles)
        write_snapshot(self.path / name, sim.comm, piece)

    def _notes(self) -> dict[str, Any]:
        return {"times": self._times, "seconds": self._clock.seconds, "lines": self._lines}

    def _save(self, sim: Simulation, status: str, snapshot: bool = False, **more: Any) -> None:
        """The checkpoint goes to the disk after everything that it refers to."""
        if snapshot:
            self._snapshot(sim)
        started = time.perf_counter()
        self._lines = parallel.from_root(sim.comm, lambda: self._ledger.sync())
        sim.save(self.path / archive.CHECKPOINT, self._notes())
        if status in ("stopped", "failed") and self._times[-1] != sim.t:
            with contextlib.suppress(RunError):  # the checkpoint matters more
                self._write_state(sim, series.STOPPED)
                more["state"] = series.STOPPED
        # Listed only now, so that a resumed run need not write it again.
        parallel.on_root(sim.comm, lambda: self._ledger.list_snapshots(self._times))
        self._write_summary(sim, status, **more)
        self._clock.checkpointed(started)

    def _write_summary(self, sim: Simulation, status: str, **more: Any) -> None:
        self._clock.charge("output")
        more |= {"tables": [*self._starts]} if self._starts else {}
        content = summary.summary(sim, status, self._clock.seconds, self._settings(), **more)
        path = self.path / archive.SUMMARY
        parallel.on_root(sim.comm, lambda: files.replace(path, summary.encode(content)))

    def _record_failure(self, sim: Simulation, error: BaseException) -> None:
        """Keep the last good state, as far as the disk allows and the other files have kept up."""
        has_row = self._last_step == sim.last.step
        if has_row and not self._schedule.is_due(self._times[-1], sim.t):
            with contextlib.suppress(RunError):
                self._save(sim, "failed", message=str(error))
                return
        with contextlib.suppress(RunError):
            self._write_summary(sim, "failed", message=str(error))
