"""All the state of a simulation, in the order of the mesh's own vertices."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..mesh import stored
from ..runtime import parallel
from ..simulation import Simulation
from ..stepping.record import Step
from ..stepping.stepper import Counters
from ..storage import archive, files
from ..version import __version__
from . import identity


class Checkpoint:
    """Rank 0 gathers the levels and writes them. All methods are collective."""

    def __init__(self, sim: Simulation, folder: Path) -> None:
        self._sim, self._stepper, self._comm = sim, sim._stepper, sim._comm
        self.path = folder / archive.CHECKPOINT
        self._identity = {
            "mesh": sim.domain._fingerprint(),
            "model": identity.of_model(self._stepper),
        }
        self._initial = identity.moments(self._stepper, self._stepper.levels[0])
        ids = self._stepper.discretisation.numbering.ids
        self._counts = self._comm.allgather(len(ids))
        all_ids = self._gather(ids)
        self._order = np.argsort(all_ids)
        self._ids = all_ids[self._order]

    def write(self, output: dict[str, Any]) -> None:
        """`output` is what the writer of the other files needs to carry on."""
        stepper = self._stepper
        about, arrays = stored.pack(self._sim.domain._generated)
        state = self._identity | {
            "version": __version__,
            "initial": self._initial,
            "forcing": identity.of_forcing(stepper, stepper.last.t),
            "generated": about,
            "last": dataclasses.asdict(stepper.last),
            "taus": stepper.levels.taus,
            "previous_energy": stepper.previous_energy if stepper.levels.taus else None,
            "time_error": stepper.time_error,
            "guess_degree": stepper.guess.degree,
            "control": self._sim._memory,
            "counters": dataclasses.asdict(stepper.counters),
            "solves": stepper.system.solves,
            "policy": stepper.system.policy.memory(),
            "output": output,
        }
        arrays["vertex_ids"] = self._ids
        for age in range(len(stepper.levels.taus) + 1):
            arrays[f"levels/{age}"] = self._gather(stepper.levels[age])[self._order]
        previous = self.path.with_name(archive.PREVIOUS)
        parallel.on_root(
            self._comm, lambda: files.replace(self.path, archive.encode(state, arrays), previous)
        )

    def read(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The state, and on rank 0 the arrays, of a checkpoint that fits this simulation."""
        state, arrays = parallel.on_root(self._comm, lambda: archive.read(self.path)) or ({}, {})
        state = self._comm.bcast(state)
        if changed := identity.differences(state["mesh"], self._identity["mesh"]):
            hint = " (from Python, read_mesh(..., reuse=folder) takes a geometry's stored mesh)"
            raise self._refusal("mesh", changed, hint if state["generated"] else "")
        forcing = identity.of_forcing(self._stepper, state["last"]["t"])
        model = self._identity["model"] | forcing
        if changed := identity.differences(state["model"] | state["forcing"], model):
            raise self._refusal("model", changed)
        extrema = np.array([state["last"]["min"], state["last"]["max"]])
        if self._sim.scheme.safeguards and self._stepper.equation.outside(extrema).any():
            raise InputError("must stay off to resume, as phi has left its bounds", "safeguards")
        return state, arrays

    def restore(self, state: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        stepper = self._stepper
        if stepper.last.step == 0 and identity.differences(
            {"": state["initial"]}, {"": self._initial}
        ):
            parallel.warn(self._comm, "the initial data has changed, which a resumed run ignores")
        self._initial = state["initial"]
        stepper.last = Step(**state["last"])
        stepper.levels.restart(tuple(state["taus"]), stepper.last.step)
        for age in range(len(state["taus"]) + 1):
            everything = np.empty(len(self._order))
            everything[self._order] = arrays.get(f"levels/{age}", 0.0)
            sent = (everything, self._counts) if self._comm.rank == 0 else None
            self._comm.Scatterv(sent, stepper.levels[age])
        stepper.refresh()
        stepper.spread(self._sim.phi.x.array)
        stepper.previous_energy = state["previous_energy"] if state["taus"] else np.nan
        stepper.time_error = state["time_error"]
        stepper.guess.degree = state["guess_degree"]
        stepper.counters = Counters(**state["counters"])
        stepper.system.solves = state["solves"]
        stepper.system.policy.recall(state["policy"])
        self._sim._memory = state["control"]

    def _gather(self, values: np.ndarray) -> np.ndarray:
        is_root = self._comm.rank == 0
        everything = np.empty(sum(self._counts) if is_root else 0, dtype=values.dtype)
        self._comm.Gatherv(values, (everything, self._counts) if is_root else None)
        return everything

    def _refusal(self, what: str, changed: list[str], hint: str = "") -> InputError:
        return InputError(
            f"cannot resume from {self.path}: the {what} has changed, in {', '.join(changed)}. "
            f"Undo the change{hint}, or start again with --overwrite or in another folder"
        )
