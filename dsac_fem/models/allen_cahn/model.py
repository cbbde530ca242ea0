"""The equation on a mesh, as the shared machinery sees it."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...initial.values import Target, initial_values
from ...mesh.discretisation import Discretisation, Stiffness
from ...mesh.regions import listed_name
from ...record import Step
from ...runtime import parallel
from ...stepping.levels import Levels
from ...stepping.protocols import Fields, Fingerprint, Kin, Model, Setup
from ...stepping.state import State
from ...stepping.traits import Change, Signal
from ...stepping.variable import Variable
from . import diagnosis, fingerprint, interface
from .boundary import FixedValue
from .equation import AllenCahn
from .nodal import NodalEquation, levels_of
from .outlook import Outlook
from .overshoot import OvershootWatch
from .stepper import PhaseStepper


class PhaseModel(Model, of=AllenCahn):
    def __init__(self, setup: Setup, discretisation: Discretisation, kin: Kin) -> None:
        super().__init__(setup, discretisation, kin)
        self.nodal = NodalEquation(
            setup.model,
            discretisation,
            setup.scheme.safeguards,
            kin.earlier and kin.earlier.bounds,
            kin.lookout and kin.lookout.nodal.sampler.sites,
        )
        nodal, equation = self.nodal, self.nodal.equation
        self.bounds, self.epsilon, self.exact = equation.bounds, equation.epsilon, equation.exact
        self.data, self.s1, self.reaction = nodal.data, nodal.s1, nodal.reaction
        self.energy_rounding = nodal.energy_rounding

    def first_fields(self, initial: Any) -> dict[str, Variable]:
        dirichlet, degenerate = self.nodal.dirichlet, self.nodal.equation.degenerate
        phases = functools.partial(interface.phases, self.nodal)
        target = Target(
            self.discretisation, self.bounds, degenerate, self.epsilon, self.exact, phases
        )
        values = initial_values(initial, target)
        with parallel.together(self.discretisation.comm):
            values[dirichlet.nodes] = dirichlet.values(0.0)
        return {"phi": Levels.of(values)}

    def stepper(self, state: State) -> PhaseStepper:
        return PhaseStepper(self, self.nodal, state)

    def fastest_rate(self, s1: float) -> float:
        return self.nodal.rate(s1)

    def signals(self, fields: Fields, last: Step) -> list[Signal]:
        nodal, phi = self.nodal, levels_of(fields)[0]
        return [Signal(phi, nodal.gap, lambda t: nodal.local_rates(phi, t, last.multiplier))]

    @property
    def stiffness(self) -> Stiffness:
        return self.nodal.stiffness

    def widths(self) -> np.ndarray:
        return interface.widths(self.nodal)

    def landmarks(self) -> list[list[float]]:
        """Where the wells are outermost, if they vary. Those settle the bounds and h(φ)."""
        return [
            [site[axis] for axis in "xyz"]
            for medium in self.nodal.equation.media
            if medium.wells_vary
            for site in self.nodal.sampler.sites(medium.name, [medium.potential.node])
        ]

    def impose(self, state: State) -> None:
        """The past is moved along, so that the predictor sees no jump."""
        levels, fixed = levels_of(state.fields), self.nodal.dirichlet.nodes
        with parallel.together(self.discretisation.comm):
            exact, present = self.nodal.dirichlet.values(state.last.t), levels[0][fixed]
        for age in range(len(state.taus) + 1):
            levels[age][fixed] = exact + (levels[age][fixed] - present)

    def reread(self, t: float) -> Change:
        changed, self.data = self.nodal.reread(t), self.nodal.data
        if changed & {"epsilon", "potential"}:
            return Change.MODEL
        return Change.MEASURES if "driving_force" in changed else Change.NOTHING

    def outlook(self, fields: Fields, last: Step, counted: np.ndarray) -> Outlook:
        is_held = self.setup.scheme.safeguards
        return Outlook(self.nodal, levels_of(fields)[0], None, last, is_held, counted)

    def watch(self) -> Callable[[Step], None]:
        nodal, safeguards = self.nodal, self.setup.scheme.safeguards
        return OvershootWatch(
            nodal.equation, self.discretisation.comm, safeguards, bool(nodal.source)
        )

    def settings(self) -> dict[str, Any]:
        model = self.setup.model
        terms = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
        regions, boundaries = terms.pop("regions"), terms.pop("boundaries")
        return {
            "model": terms | {"bounds": self.bounds},
            "region": {name: vars(region) for name, region in regions.items()},
            "boundary": {
                name: {"value": bc.value}
                if isinstance(bc, FixedValue)
                else {"contact_angle": bc.degrees}
                for name, bc in boundaries.items()
            },
        }

    def fingerprint(self, t: float, stored: Fingerprint | None = None) -> Fingerprint:
        bounds, steady, equation = self.bounds, self._steady_fingerprint, self.nodal.equation
        are_found = not equation.given_bounds and any(m.wells_vary for m in equation.media)
        if stored and are_found and self.discretisation.is_refined:
            # They were found on the finest cells, which may have been others.
            bounds = tuple(stored["model"]["bounds"])
            steady = fingerprint.of_model(self.nodal, bounds)
        return {"model": steady, "forcing": fingerprint.of_forcing(self.nodal, bounds, t)}

    def summary(self) -> dict[str, Any]:
        (outer, *regions), domain = self.nodal.equation.media, self.discretisation.domain
        own = {listed_name(domain, str(medium.name)): medium.wells for medium in regions}
        return {"bounds": self.bounds, "wells": outer.wells, "region_wells": own}

    describe = staticmethod(diagnosis.describe)

    @functools.cached_property
    def _steady_fingerprint(self) -> dict[str, Any]:
        return fingerprint.of_model(self.nodal, self.bounds)
