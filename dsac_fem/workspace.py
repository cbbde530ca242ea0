"""The stepper and the field of a simulation, and all the ways in which they are replaced."""

import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from .adaptation.remesher import Remesher, carried
from .checkpoint.checkpoint import Checkpoint
from .errors import RunError
from .initial.values import start_values, within_bounds
from .linalg.linear import SolveError
from .linalg.settings import Solver
from .mesh.discretisation import Discretisation
from .mesh.domain import Domain
from .mesh.refinement.settings import Refine
from .model.allen_cahn import AllenCahn
from .runtime import lifetime, parallel
from .stepping import edits
from .stepping.levels import Levels
from .stepping.nodal import NodalEquation
from .stepping.schemes import Method, Scheme
from .stepping.state import State
from .stepping.stepper import Stepper


class Workspace:
    """A remesh, a restore and a changed coefficient each give it a new stepper. All is collective.

    Attributes:
        domain, phi, state, equation: Those of the present stepper. They outlive `release`.
    """

    domain: Domain
    _stepper: Stepper | None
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
        self._model, self._scheme, self._solver = model, scheme, solver
        self._comm = lifetime.comm_of(domain.mesh)
        self._changed: set[str] = set()  # coefficients that the stepper does not have yet
        nodal = self._discretised(domain)
        self._remesher = Remesher(refine, nodal) if refine else None
        if self._remesher:
            nodal, values, memory = self._remesher.start(self._discretised, initial)
        else:
            values, memory = start_values(initial, nodal), {}
        self._adopt(self._stepper_for(nodal, State(Levels.of([values]), mesh=memory)))

    @property
    def stepper(self) -> Stepper:
        if self._stepper is None:
            raise RunError("the simulation is closed")
        return self._stepper

    def release(self) -> None:
        """Drop all that PETSc holds. It is not collective."""
        self._stepper = self._checkpoint = None

    def remesh(self, most_energy: float = math.inf) -> None:
        """Go on with another mesh if one is due, unless that takes the energy above this."""
        if not self._remesher:
            return
        nodal = self.stepper.nodal
        for domain in self._remesher.candidates(nodal, self.phi.x.array, self.state):
            new = self._discretised(domain, self.equation.bounds)
            stepper = self._stepper_for(new, carried(self.state, nodal.discretisation, new))
            with contextlib.suppress(SolveError):
                stepper.repair()
                if stepper.state.last.energy <= most_energy:
                    self._adopt(stepper)
                    self._remesher.settled(new, self.phi.x.array, self.state)
                    return

    def take_up_edits(self, may_keep_motion: bool) -> None:
        """What the user has written, into phi and into the functions that the model names."""
        is_edited = self._take_up_phi(may_keep_motion)
        self._take_up_coefficients()
        if self._remesher and (
            is_edited or self._remesher.misses_forcing_now(self.stepper.nodal, self.state.last.t)
        ):
            self.state.mesh.pop("wait", None)
            self.remesh()

    def save(self, path: Path, notes: dict[str, Any]) -> None:
        self._checkpoints().write(path, self.state, notes)

    def restore(self, path: Path, check_time: Callable[[float], None]) -> dict[str, Any]:
        """Returns the notes. Nothing changes unless all fits, the checkpoint's time included."""
        checkpoint, nodal = self._checkpoints(), self.stepper.nodal
        contents = checkpoint.load(path, self.state)
        if self._remesher:
            nodal = self._discretised(
                self._remesher.restored(*contents.refined), self.equation.bounds
            )
            checkpoint = Checkpoint(nodal, self._scheme.safeguards)
        state, notes = checkpoint.read(contents)
        check_time(state.last.t)
        self._adopt(self._stepper_for(nodal, state))
        return notes

    def _take_up_phi(self, may_keep_motion: bool) -> bool:
        stepper = self.stepper
        discretisation = stepper.nodal.discretisation
        values = discretisation.numbering.owned(self.phi.x.array)
        if not parallel.total(self._comm, not np.array_equal(values, self.state.levels[0])):
            return False
        if self._scheme.safeguards:
            values = within_bounds(values, self.equation, discretisation, "phi")
        edits.take_up(stepper, values.copy(), may_keep_motion)
        stepper.spread(self.phi.x.array)
        return True

    def _take_up_coefficients(self) -> None:
        nodal = self.stepper.nodal
        self._changed |= nodal.reread()
        if self._changed & {"epsilon", "potential"}:
            bounds, safeguards = self.equation.bounds, self._scheme.safeguards
            nodal = NodalEquation(self._model, nodal.discretisation, safeguards, bounds)
            self._adopt(self._stepper_for(nodal, self.state))
        elif "driving_force" in self._changed:
            self.stepper.refresh()
        self._changed = set()  # only now, so that a value which was refused is refused again

    def _discretised(
        self, domain: Domain, bounds: tuple[float, float] | None = None
    ) -> NodalEquation:
        return NodalEquation(self._model, Discretisation(domain), self._scheme.safeguards, bounds)

    def _stepper_for(self, nodal: NodalEquation, state: State) -> Stepper:
        return Stepper(nodal, Method(self._scheme, nodal.s1, nodal.rate), self._solver, state)

    def _adopt(self, stepper: Stepper) -> None:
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
            self.stepper.nodal, self._scheme.safeguards
        )
        return self._checkpoint
