"""Grains on a mesh, as the shared machinery sees them."""

import dataclasses
import math
import os
from typing import Any, cast

import numpy as np

from ...errors import InputError
from ...formula.formula import live_names
from ...formula.graph import has_calls
from ...initial.sources import source_of
from ...mesh.discretisation import Discretisation
from ...record import Step
from ...runtime import parallel
from ...stepping.protocols import Fields, Fingerprint, Initial, Kin, Model, Setup
from ...stepping.state import State
from ...stepping.traits import Change, Data, Feature, Formulas, Signal
from ...stepping.variable import Variable
from . import diagnosis
from .boundaries import Boundaries
from .fractions import Fractions, survey
from .graph import Graph
from .labels import formula_of_ids, labels_of, own_file, shares
from .mobility import Mobility
from .profile import K, first_fractions
from .properties import Properties
from .settings import Grains, Terms
from .stepper import GrainStep, GrainStepper, Parts
from .stored import Stored
from .voronoi import Voronoi


class GrainModel(Model, of=Grains):
    """Its `Boundaries` come with the first fields, and go on from one mesh to the next."""

    record, bounds, default_s1 = GrainStep, (0.0, 1.0), "local"
    boundaries: Boundaries
    reassigned: int

    def __init__(self, setup: Setup, discretisation: Discretisation, kin: Kin) -> None:
        super().__init__(setup, discretisation, kin)
        if not setup.scheme.safeguards:
            raise InputError("cannot be turned off for grains, which rely on φ ≥ 0", "safeguards")
        earlier: GrainModel | None = kin.earlier
        with parallel.together(discretisation.comm):
            self.terms: Terms = earlier.terms if earlier else Terms(setup.model)
        is_heir = earlier and earlier.discretisation.is_corrected == discretisation.is_corrected
        self.width: float = earlier.width if earlier and is_heir else self._chosen_width()
        if earlier:
            self.boundaries, self.reassigned = earlier.boundaries, earlier.reassigned
            if not is_heir:
                self.boundaries = Boundaries(self.boundaries.properties, self.width)
        self._graph = Graph(discretisation)
        self._mobility = Mobility(self.terms.mobilities, discretisation, self.terms.energy)
        # No grain is born, so data matters only at boundaries, which have the finest cells.
        stored = self.terms.graphs["stored_energy"]
        timed = *self._mobility.timed.values(), *[stored] * ("t" in stored.variables)
        self.data = Data(
            energy_varies_in_space=bool(stored.variables & {*"xyz"}),
            timed=timed,
            is_opaque=any(has_calls(graph, "t") or live_names([graph]) for graph in timed),
            may_gain_energy="t" in stored.variables,
            has_outside_input=bool(timed),
        )
        self.reaction = self._mobility.fastest * K / self.width**2

    def require_room(self, initial: Any) -> None:
        if isinstance(initial, Voronoi):
            diagnosis.require_room(initial.count, self.discretisation, self.width, "voronoi")

    def first_fields(self, initial: Any) -> dict[str, Variable]:
        mesh = self.discretisation
        labels = labels_of(initial, mesh, self.terms)
        ids, found = shares(labels, mesh)
        diagnosis.require_room(len(ids), mesh, self.width, "initial")
        properties = Properties(self.terms, ids, labels.appearance, mesh.comm)
        # Random crystals are ours to call cubic, and measured ones are not.
        is_free = isinstance(initial, Voronoi) and not self.terms.has_angles
        if properties.warnings() and not (is_free or source_of(mesh.coarsest).is_old):
            name, key = self.terms.needs_symmetry or ("", "")
            raise InputError(f"{name} depends on what the crystals are; set `symmetry`", key)
        self.boundaries, self.reassigned = Boundaries(properties, self.width), labels.reassigned
        rows = first_fractions(found, self._graph, mesh.neighbour_distances(), self.width)
        return {"grains": Fractions(ids, rows)}

    def stepper(self, state: State) -> GrainStepper:
        mesh, ids = self.discretisation, cast(Fractions, state.fields["grains"]).ids
        properties = self.boundaries.properties
        if not np.array_equal(ids, properties.ids):  # those of a checkpoint
            properties = Properties(self.terms, ids, properties.given, mesh.comm)
            self.boundaries = Boundaries(properties, self.width)
        stored = Stored(properties, mesh) if self.boundaries.store else None
        mesh.forget_shapes()
        own = self._graph, self._mobility, self.boundaries, stored, self.width, self.reassigned
        return GrainStepper(self, Parts(*own), state)

    def fastest_rate(self, s1: float) -> float:
        return self.reaction + self._mobility.fastest * self.stiffness.stiffest

    def signals(self, fields: Fields, last: Step, initial: Initial | None) -> list[Signal]:
        """Σ φ² dips at a boundary. One that runs between coarse vertices shows in their grains."""
        graph = initial and formula_of_ids(initial.given)
        formula = None if graph is None else Feature(graph)
        own = cast(Fractions, fields["grains"])
        squares, owners, _ = survey(own.rows, self.discretisation.mass, len(own.ids))
        return [Signal(values, 1.0, formula=formula) for values in (squares, 1.0 * owners)]

    def widths(self) -> np.ndarray:
        return np.full(self.discretisation.numbering.size, self.width)

    def cells_across(self, width: float) -> float:
        return diagnosis.cells_across(self.discretisation, True) * (1 - 1e-5)

    def reread(self, t: float) -> Change:
        self._mobility.reread()
        return Change.NOTHING

    def settings(self) -> dict[str, Any]:
        given = self.setup.model
        found = {field.name: getattr(given, field.name) for field in dataclasses.fields(given)}
        regions = {name: {"mobility": own.mobility} for name, own in found.pop("regions").items()}
        is_file = isinstance(given.table, str | os.PathLike)
        table = given.table and (str(given.table) if is_file else f"<{', '.join(given.table)}>")
        return {"grains": found | {"width": self.width, "table": table}, "region": regions}

    def fingerprint(self, t: float, stored: Fingerprint | None = None) -> Fingerprint:
        own: dict[str, Any] = {"width": [self.width], "energy": [self.terms.energy]}
        if (rule := "whether phases stand still") in (stored["model"] if stored else rule):
            own[rule] = self.boundaries.parts_phases
        steady = own | self.boundaries.properties.fingerprint()
        return {"model": steady, "forcing": self._mobility.fingerprint(t)}

    def formulas(self) -> Formulas:
        mesh, own = self.discretisation, self.boundaries.properties.formulas()
        box = np.transpose(parallel.extent(mesh.comm, mesh.domain.mesh.geometry.x))
        spans = {"t": (0.0, math.inf), **dict(zip("xyz", map(tuple, box), strict=True))}
        return own._replace(
            graphs={**own.graphs, **self._mobility.by_key()}, spans={**own.spans, **spans}
        )

    def initial_data(self, initial: Any) -> dict[str, Any]:
        return {"initial": own_file(self.discretisation.coarsest) if initial is None else initial}

    def summary(self) -> dict[str, Any]:
        return super().summary() | self.boundaries.properties.appearance.summary()

    describe = staticmethod(diagnosis.describe)

    def _chosen_width(self) -> float:
        refine = self.setup.refine
        if self.terms.width:
            return self.terms.width
        if refine and refine.levels is None and refine.size is None:
            raise InputError("is needed with an adaptive mesh that has no levels or size", "width")
        return diagnosis.default_width(self.discretisation, bool(refine))
