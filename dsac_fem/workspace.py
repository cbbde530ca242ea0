"""The stepper and the fields of a simulation, and all the ways in which they are replaced."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from .adaptation.remesher import Remesher
from .checkpoint.checkpoint import Checkpoint
from .checkpoint.origin import description
from .errors import RunError
from .initial.sources import source_of
from .mesh.domain import Domain
from .mesh.refinement.discretisation import discretise
from .record import Step
from .runtime import lifetime, parallel
from .stepping.protocols import Kin, Setup, Stepper, kind_of
from .stepping.traits import Change


class Workspace:
    """A remesh, a restore and a changed coefficient each give it a new stepper. All is collective.

    Attributes:
        domain, state: Those of the present stepper. They outlive `release`.
        functions: Its outputs, as P1 functions. So do they.
    """

    domain: Domain
    _stepper: Stepper | None = None
    _checkpoint: Checkpoint | None

    def __init__(self, domain: Domain, setup: Setup, initial: Any) -> None:
        refine, self._setup, self._initial = setup.refine, setup, initial if setup.refine else None
        self._comm = lifetime.comm_of(domain.mesh)
        self._refine = repr(refine) if refine else None
        self._pending = Change.NOTHING  # in the coefficients, which the stepper does not have yet
        self._build = functools.partial(kind_of(setup.model), setup)
        self._remesher = self._remesher_for(domain, setup.scheme.is_corrected)
        try:
            if self._remesher:
                model, state = self._remesher.start(initial)
            else:
                model = self._build(discretise(domain, setup.scheme.is_corrected), Kin())
                model.require_room(initial)
                state = model.first_state(initial)
        finally:
            source_of(domain).held.clear()
        state.initial = state.fingerprint(model.discretisation.numbering)
        if refine:
            data = model.initial_data(initial).items()
            state.origin = {key: description(given, domain) for key, given in data}
        self._adopt(model.stepper(state))

    @property
    def stepper(self) -> Stepper:
        if self._stepper is None:
            raise RunError("the simulation is closed")
        return self._stepper

    def release(self) -> None:
        """Drop all that PETSc holds. It is not collective."""
        self._stepper = self._checkpoint = self._remesher = self._initial = None

    def ready_for(self, end: float) -> Stepper:
        """The stepper, on a mesh that sees what the data does in a step to that time."""
        if self._remesher:
            most_energy = self._guarded(self.state.last.energy)
            self._adopt(self._remesher.before_step(self.stepper, end, most_energy))
        return self.stepper

    def remesh(self, most_energy: float) -> None:
        """Go on with another mesh if one is due. Coarsening may not take the energy above this."""
        if self._remesher:
            self._adopt(self._remesher.after_change(self.stepper, self._guarded(most_energy)))

    def wants_cells(self, start: float, end: float) -> bool:
        """Whether the data between these times would have the mesh refined."""
        return bool(self._remesher and self._remesher.wants_cells(self.stepper, start, end))

    def show(self) -> None:
        """Copy the stepper's outputs into the functions."""
        numbering = self.stepper.model.discretisation.numbering
        for name, values in self.stepper.outputs().items():
            numbering.spread(values, self._arrays[name])

    def take_up_edits(self, may_keep_motion: bool) -> None:
        """What the user has written, into the fields and the functions that the model names."""
        is_edited = self._take_up_fields(may_keep_motion)
        self._take_up_coefficients()
        if is_edited:
            self.remesh(math.inf)

    def save(self, path: Path, notes: dict[str, Any]) -> None:
        self._checkpoints().write(path, self.state, notes)

    def restore(
        self, path: Path, check: Callable[[Step, dict[str, Any]], None], is_resumed: bool
    ) -> dict[str, Any]:
        """Returns the notes. Nothing changes unless all fits, and `check` passes them.

        A run that `is_resumed` must also have begun with the same initial data.
        """
        checkpoint, model, remesher = self._checkpoints(), self.stepper.model, self._remesher
        contents, mesh = checkpoint.load(path), model.discretisation
        if contents.is_corrected != mesh.is_corrected:  # a run keeps the space that it began in
            remesher = self._remesher_for(mesh.coarsest, contents.is_corrected)
            if not remesher:
                model = self._build(discretise(mesh.domain, contents.is_corrected), Kin(model))
        if remesher:
            model = remesher.restored(model, **contents.refinement)
        if model is not self.stepper.model:
            checkpoint = Checkpoint(model, self._refine)
        state, notes = checkpoint.read(contents, self.state)
        if is_resumed:
            self._checkpoints().require_origin(contents, self.state)
        check(state.last, notes)
        self._adopt(model.stepper(state))
        self._remesher = remesher
        return notes

    def _remesher_for(self, domain: Domain, is_corrected: bool) -> Remesher | None:
        if not (refine := self._setup.refine):
            return None
        return Remesher(refine, domain, self._build, self._initial, is_corrected)

    def _take_up_fields(self, may_keep_motion: bool) -> bool:
        numbering, outputs = self.stepper.model.discretisation.numbering, self.stepper.outputs()
        shown = {name: numbering.owned(self._arrays[name]) for name in outputs}
        mine = [not np.array_equal(shown[name], outputs[name]) for name in outputs]
        flags = parallel.reduce(self._comm, mine)[0]
        edited = {name: shown[name] for name, flag in zip(outputs, flags, strict=True) if flag}
        if edited:
            self.stepper.take_up(edited, may_keep_motion)
            self.show()
        return bool(edited)

    def _take_up_coefficients(self) -> None:
        model = self.stepper.model
        self._pending = max(self._pending, model.reread(self.state.last.t))
        if self._remesher:
            self._remesher.reread(self.state.last.t)
        if self._pending is Change.MODEL:
            build = self._remesher.build if self._remesher else self._build
            self._adopt(build(model.discretisation, Kin(model)).stepper(self.state))
        elif self._pending is Change.MEASURES:
            self.stepper.refresh()
        self._pending = Change.NOTHING  # only now, so that a refused value is refused again

    def _guarded(self, energy: float) -> float:
        """That energy, if the run promises that it never rises."""
        return energy if self.stepper.model.keeps_energy else math.inf

    def _adopt(self, stepper: Stepper) -> None:
        if stepper is self._stepper:
            return
        self._stepper, self.state, self._checkpoint = stepper, stepper.state, None
        discretisation = stepper.model.discretisation
        if getattr(self, "domain", None) is not discretisation.domain:
            self.domain, space = discretisation.domain, discretisation.space
            self.functions = {k: dolfinx.fem.Function(space, name=k) for k in stepper.outputs()}
            self._arrays = {name: function.x.array for name, function in self.functions.items()}
        self.show()
        lifetime.collect(self._comm)

    def _checkpoints(self) -> Checkpoint:
        self._checkpoint = self._checkpoint or Checkpoint(self.stepper.model, self._refine)
        return self._checkpoint
