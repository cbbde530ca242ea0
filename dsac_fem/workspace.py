"""The stepper and the field of a simulation, and all the ways in which they are replaced."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from .adaptation.remesher import Remesher
from .checkpoint import identity
from .checkpoint.checkpoint import Checkpoint
from .errors import RunError
from .initial.values import start_values, within_bounds
from .linalg.settings import Solver
from .mesh.discretisation import Discretisation
from .mesh.domain import Domain
from .mesh.refinement.settings import Refine
from .models.allen_cahn import AllenCahn, edits
from .models.allen_cahn.nodal import NodalEquation
from .models.allen_cahn.outlook import Outlook
from .models.allen_cahn.stepper import Stepper
from .runtime import lifetime, parallel
from .stepping.levels import Levels
from .stepping.schemes import Scheme
from .stepping.state import State


class Workspace:
    """A remesh, a restore and a changed coefficient each give it a new stepper. All is collective.

    Attributes:
        domain, phi, state, equation: Those of the present stepper. They outlive `release`.
    """

    domain: Domain
    _stepper: Stepper | None = None
    _checkpoint: Checkpoint | None

    def __init__(
        self,
        domain: Domain,
        model: AllenCahn,
        initial: Any,
        scheme: Scheme,
        solver: Solver,
        refine: Refine | None,
    ) -> None:
        self._safeguards, self._comm = scheme.safeguards, lifetime.comm_of(domain.mesh)
        self._refine = repr(refine) if refine else None
        self._changed: set[str] = set()  # coefficients that the stepper does not have yet
        self._discretise = functools.partial(NodalEquation, model, safeguards=scheme.safeguards)
        self._remesher = Remesher(refine, domain, self._discretise) if refine else None
        if self._remesher:
            nodal, values, memory = self._remesher.start(initial)
        else:
            nodal = self._discretise(Discretisation(domain))
            values, memory = start_values(initial, nodal), {}
        fingerprint = identity.moments(nodal.discretisation, values)
        state = State(Levels.of([values]), remeshing=memory, initial=fingerprint)
        self._adopt(Stepper(nodal, scheme, solver, state))

    @property
    def stepper(self) -> Stepper:
        if self._stepper is None:
            raise RunError("the simulation is closed")
        return self._stepper

    def release(self) -> None:
        """Drop all that PETSc holds. It is not collective."""
        self._stepper = self._checkpoint = self._remesher = None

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

    def more_outlooks(self) -> list[Outlook]:
        return self._remesher.outlooks(self.stepper) if self._remesher else []

    def take_up_edits(self, may_keep_motion: bool) -> None:
        """What the user has written, into phi and into the functions that the model names."""
        is_edited = self._take_up_phi(may_keep_motion)
        self._take_up_coefficients()
        if is_edited:
            self.remesh(math.inf)

    def save(self, path: Path, notes: dict[str, Any]) -> None:
        self._checkpoints().write(path, self.state, notes)

    def restore(self, path: Path, check_time: Callable[[float], None]) -> dict[str, Any]:
        """Returns the notes. Nothing changes unless all fits, the checkpoint's time included."""
        checkpoint, nodal = self._checkpoints(), self.stepper.nodal
        contents = checkpoint.load(path, self.state)
        if self._remesher:
            nodal = self._remesher.restored(self.equation.bounds, *contents.refined)
            checkpoint = Checkpoint(nodal, self._safeguards, self._refine)
        state, notes = checkpoint.read(contents)
        check_time(state.last.t)
        self._adopt(self.stepper.successor(nodal, state))
        return notes

    def _take_up_phi(self, may_keep_motion: bool) -> bool:
        stepper = self.stepper
        discretisation = stepper.nodal.discretisation
        values = discretisation.numbering.owned(self.phi.x.array)
        if not parallel.total(self._comm, not np.array_equal(values, self.state.levels[0])):
            return False
        if self._safeguards:
            values = within_bounds(values, self.equation, discretisation, "phi")
        edits.take_up(stepper, values.copy(), may_keep_motion)
        stepper.spread(self.phi.x.array)
        return True

    def _take_up_coefficients(self) -> None:
        nodal = self.stepper.nodal
        self._changed |= nodal.reread(self.state.last.t)
        if self._remesher:
            self._remesher.reread(self.state.last.t)
        if self._changed & {"epsilon", "potential"}:
            discretise = self._remesher.discretised if self._remesher else self._discretise
            nodal = discretise(nodal.discretisation, bounds=self.equation.bounds)
            self._adopt(self.stepper.successor(nodal, self.state))
        elif "driving_force" in self._changed:
            self.stepper.refresh()
        self._changed = set()  # only now, so that a value which was refused is refused again

    def _guarded(self, energy: float) -> float:
        """That energy, if the run promises that it never rises."""
        return energy if self._safeguards and not self.stepper.nodal.may_gain_energy else math.inf

    def _adopt(self, stepper: Stepper) -> None:
        if stepper is self._stepper:
            return
        self._stepper, self.state, self.equation = stepper, stepper.state, stepper.nodal.equation
        self._checkpoint = None
        discretisation = stepper.nodal.discretisation
        if getattr(self, "domain", None) is not discretisation.domain:
            self.domain = discretisation.domain
            self.phi = dolfinx.fem.Function(discretisation.space, name="phi")
        stepper.spread(self.phi.x.array)
        lifetime.collect(self._comm)

    def _checkpoints(self) -> Checkpoint:
        self._checkpoint = self._checkpoint or Checkpoint(
            self.stepper.nodal, self._safeguards, self._refine
        )
        return self._checkpoint
