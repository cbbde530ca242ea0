"""The equation on a mesh, as the shared machinery sees it."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...formula.graph import Node
from ...initial.values import Target, formula_of, initial_values, require_room
from ...mesh.discretisation import Discretisation, Stiffness
from ...mesh.regions import Selection, listed_name
from ...record import Step
from ...runtime import parallel
from ...stepping.levels import Levels
from ...stepping.protocols import Fields, Fingerprint, Initial, Kin, Model, Setup
from ...stepping.state import State
from ...stepping.traits import FAINTEST, Change, Feature, Formulas, Signal
from ...stepping.variable import Variable
from . import diagnosis, features, fingerprint, interface, resolving, widening
from .boundary import ContactAngle, FixedValue
from .diffusion.coupling import restore
from .diffusion.initial import first_fields, first_ranges
from .diffusion.nodal import NodalFields
from .diffusion.variable import record_for
from .diffusion.watching import Sights
from .equation import AllenCahn
from .field import Flux
from .nodal import NodalEquation, levels_of
from .overshoot import OvershootWatch
from .stepper import PhaseStepper


class PhaseModel(Model, of=AllenCahn):
    def __init__(self, setup: Setup, discretisation: Discretisation, kin: Kin) -> None:
        super().__init__(setup, discretisation, kin)
        known = kin.earlier or kin.lookout
        self.nodal: NodalEquation = NodalEquation(
            setup.model,
            discretisation,
            setup.scheme.safeguards,
            kin.earlier and kin.earlier.nodal.equation.bounds,
            kin.lookout and kin.lookout.nodal.survey,
            known.nodal.survey.ranges if known else first_ranges(setup.model, discretisation),
        )
        nodal, equation = self.nodal, self.nodal.equation
        self.fields = NodalFields(nodal) if equation.fields else None
        self.record = record_for(tuple(field.name for field in equation.fields))
        if equation.fields:  # they can make F″ many times what it is at the start
            self.default_s1 = "local"
        self.epsilon, self.exact, self.data = equation.epsilon, equation.exact, nodal.data
        self._steady: dict[str, Any] = {}  # its fingerprint
        self._graphs: list[tuple[list[Node], Selection]] | None = None  # of its features
        self._faint_until: float | None = None

    # They change when the bounds are widened.
    bounds = property(lambda self: self.nodal.bounds)
    s1 = property(lambda self: self.nodal.s1)
    reaction = property(lambda self: self.nodal.reaction)
    energy_rounding = property(lambda self: self.nodal.energy_rounding)

    def require_room(self, initial: Any) -> None:
        require_room(initial, self._target())

    def first_fields(self, initial: Any) -> dict[str, Variable]:
        dirichlet, target = self.nodal.dirichlet, self._target()
        values = initial_values(initial, target)
        dirichlet.impose(values, 0.0)
        found: dict[str, Variable] = {"phi": Levels.of(values)}
        return found | first_fields(self.fields, values) if self.fields else found

    def stepper(self, state: State) -> PhaseStepper:
        nodal = self.nodal
        if self.setup.scheme.safeguards and state.bounds is None:
            found = widening.around(nodal, levels_of(state.fields)[0])
            state.bounds = None if found == nodal.equation.bounds else found
        if (bounds := state.bounds or nodal.equation.bounds) != nodal.bounds:
            nodal.set_bounds(bounds)
        return PhaseStepper(self, self.nodal, self.fields, state)

    def fastest_rate(self, s1: float) -> float:
        return self.nodal.rate(s1)

    def signals(self, fields: Fields, last: Step, initial: Initial | None) -> list[Signal]:
        rates = functools.partial(self.nodal.local_rates, fields, multiplier=last.multiplier)
        graph = initial and formula_of(initial.given, self._target())
        if self._faint_until is None:
            self._faint_until = features.faint_until(self.nodal, levels_of(fields)[0], last.t)
        own = Signal(
            levels_of(fields)[0],
            self.nodal.gap,
            rates,
            faintest=FAINTEST * self.nodal.gap if last.t < self._faint_until else None,
            formula=None if graph is None else Feature(graph),
        )
        return [own, *(self._sights.signals(fields, last, bool(initial)) if self.fields else ())]

    def features(self, fields: Fields, last: Step, horizon: float) -> list[Feature]:
        nodal, found = self.nodal, self._sights.features(fields) if self.fields else []
        if self._graphs is None:
            self._graphs = features.graphs_of(nodal)
        values = nodal.at_rest(fields) | nodal.sampler.functions() if self._graphs else {}
        values |= {
            "phi": levels_of(fields)[0],
            "multiplier": last.multiplier,
            "slowest": 1 / horizon,
        }
        return found + [
            Feature(graph, nodes, values, ("phi",), others=(*others,))
            for (graph, *others), nodes in self._graphs
        ]

    @property
    def stiffness(self) -> Stiffness:
        return self.nodal.stiffness

    def widths(self) -> np.ndarray:
        return interface.widths(self.nodal, is_levelled=self.discretisation.is_corrected)

    def cells_across(self, width: float) -> float:
        if self.discretisation.is_corrected:
            return resolving.advised_cells(self.nodal, width)
        if self.nodal.is_coupled and self.discretisation.domain.mesh.topology.dim < 3:
            return 8  # with five, the tip of a dendrite can be 8% too slow
        return super().cells_across(width)

    def landmarks(self) -> list[list[float]]:
        """Where the wells are outermost, if they vary. Those settle the bounds and h(φ)."""
        survey = self.nodal.survey
        return [
            [site[axis] for axis in "xyz"]
            for medium in self.nodal.equation.media
            if medium.wells_vary
            for site in survey.sites(medium.name, survey.extremes(medium.potential.node))
        ]

    def impose(self, state: State) -> None:
        """The past is moved along, so that the predictor sees no jump."""
        levels, fixed = levels_of(state.fields), self.nodal.dirichlet.nodes
        with parallel.together(self.discretisation.comm):
            exact, present = self.nodal.dirichlet.values(state.last.t), levels[0][fixed]
        for age in range(len(state.taus) + 1):
            levels[age][fixed] = exact + (levels[age][fixed] - present)
        if self.fields:
            restore(self.fields, state)

    def reread(self, t: float) -> Change:
        before, changed = self.nodal.patches, self.nodal.reread(t)
        self.data, self._graphs = (
            self.nodal.data,
            self._graphs if before is self.nodal.patches else None,
        )
        if self.fields:
            self.fields.forget()
        if changed & {"epsilon", "potential"}:
            return Change.MODEL
        return Change.MEASURES if "driving_force" in changed else Change.NOTHING

    def watch(self) -> Callable[[Step], None]:
        safeguards = self.setup.scheme.safeguards
        return OvershootWatch(self.nodal.equation, self.discretisation.comm, safeguards)

    def settings(self) -> dict[str, Any]:
        model = self.setup.model
        terms = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
        regions, boundaries, fields = (terms.pop(k) for k in ("regions", "boundaries", "fields"))
        found = {
            "model": terms | {"bounds": self.nodal.equation.bounds},
            "region": {name: vars(region) for name, region in regions.items()},
            "boundary": _conditions(boundaries),
        }
        for name, field in fields.items():
            own = {k: v for k, v in vars(field).items() if k != "boundaries"}
            found.setdefault("field", {})[name] = own | {"boundary": _conditions(field.boundaries)}
        return found

    def fingerprint(self, t: float, stored: Fingerprint | None = None) -> Fingerprint:
        own, equation = (
            fingerprint.Probes(self.nodal.equation.bounds, self.nodal.survey.ranges),
            self.nodal.equation,
        )
        probes = own.as_in(stored["model"]) if stored else own
        are_found = not equation.given_bounds and any(m.wells_vary for m in equation.media)
        if stored and are_found and self.discretisation.is_refined:
            # They were found on the finest cells, which may have been others.
            probes = probes._replace(bounds=tuple(stored["model"]["bounds"]))
        of_model = functools.partial(fingerprint.of_model, self.nodal, self.fields)
        self._steady = self._steady or of_model(own)
        return {
            "model": self._steady if probes == own else of_model(probes),
            "forcing": fingerprint.of_forcing(self.nodal, self.fields, probes, t),
        }

    def formulas(self) -> Formulas:
        return fingerprint.formulas_of(self.nodal, self.fields)

    def initial_data(self, initial: Any) -> dict[str, Any]:
        own = {f"{field.key}.initial": field.initial for field in self.nodal.equation.fields}
        return {"initial": self.setup.model.exact if initial is None else initial} | own

    def conserved(self) -> list[str]:
        equation = self.nodal.equation
        closed = [f"content_{field.name}" for field in equation.fields if field.is_closed]
        return [equation.conserve, *closed] if equation.conserve else closed

    def summary(self) -> dict[str, Any]:
        (outer, *regions), domain = self.nodal.equation.media, self.discretisation.domain
        own = {listed_name(domain, str(medium.name)): medium.wells for medium in regions}
        return {"bounds": self.bounds, "wells": outer.wells, "region_wells": own}

    describe = staticmethod(diagnosis.describe)

    def _target(self) -> Target:
        nodal, equation = self.nodal, self.nodal.equation
        return Target(
            self.discretisation,
            equation.bounds,
            equation.degenerate,
            self.epsilon,
            self.exact,
            functools.partial(interface.phases, nodal),
            functools.partial(widening.around, nodal),
        )

    @functools.cached_property
    def _sights(self) -> Sights:
        assert self.fields is not None
        return Sights(self.fields)


def _conditions(given: Mapping[Any, FixedValue | ContactAngle | Flux]) -> dict[Any, Any]:
    return {name: _condition(own) for name, own in given.items()}


def _condition(given: FixedValue | ContactAngle | Flux) -> dict[str, Any]:
    if isinstance(given, ContactAngle):
        return {"contact_angle": given.degrees}
    return {"flux" if isinstance(given, Flux) else "value": given.value}
