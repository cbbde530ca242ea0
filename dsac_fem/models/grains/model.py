"""Grains on a mesh, as the shared machinery sees them."""

import dataclasses
import math
import os
from typing import Any, cast

import numpy as np

from ...errors import InputError
from ...formula.formula import live_names
from ...formula.graph import has_calls
from ...mesh.discretisation import Discretisation
from ...record import Step
from ...runtime import parallel
from ...stepping.protocols import Fields, Fingerprint, Initial, Kin, Model, Setup
from ...stepping.state import State
from ...stepping.traits import Change, Data, Feature, Formulas, Signal
from ...stepping.variable import Variable
from . import diagnosis
from .boundaries import Boundaries
from .graph import Graph
from .labels import formula_of_ids, labels_of, own_file, shares
from .mobility import Mobility
from .profile import profiles
from .settings import Grains, Terms
from .stepper import GrainStep, GrainStepper, Origin, Parts, rounding_at
from .supports import Supports
from .texture import orientations_of
from .voronoi import Voronoi

_CELLS = 4  # across a boundary, by default


class GrainModel(Model, of=Grains):
    """With the energy σ, the width l and the mobility M: m = 6σ/l, κ = 3σl/4 and L = 4M/(3l)."""

    record, bounds, default_s1 = GrainStep, (0.0, 1.0), "local"
    s1 = 2.0  # the Hessian inside a grain, over m

    def __init__(self, setup: Setup, discretisation: Discretisation, kin: Kin) -> None:
        super().__init__(setup, discretisation, kin)
        if not setup.scheme.safeguards:
            raise InputError(
                "cannot be turned off for grains, whose storage needs η ≥ 0", "safeguards"
            )
        with parallel.together(discretisation.comm):
            self.terms: Terms = kin.earlier.terms if kin.earlier else Terms(setup.model)
        self.width: float = (
            kin.earlier.width if kin.earlier else self.terms.width or self._default_width()
        )
        terms, width = self.terms, self.width
        boundaries = kin.earlier.parts.boundaries if kin.earlier else Boundaries(terms, width)
        mobility = Mobility(terms.mobilities, discretisation, 8 * terms.energy / width**2)
        origin = kin.earlier.parts.origin if kin.earlier else Origin()
        self.parts: Parts = Parts(
            Graph(discretisation, width), boundaries, mobility, width**2 / 8, origin
        )
        # No grain is born, so data matters only at boundaries, which have the finest cells.
        timed = tuple(mobility.timed.values())
        is_opaque = any(has_calls(graph, "t") or live_names([graph]) for graph in timed)
        self.data = Data(timed=timed, is_opaque=is_opaque, has_outside_input=bool(timed))
        self.reaction = mobility.fastest * self.s1
        self.energy_rounding = rounding_at(math.inf, self, self.parts)

    def require_room(self, initial: Any) -> None:
        if isinstance(initial, Voronoi):
            diagnosis.require_room(initial.count, self.discretisation, self.width, "voronoi")

    def first_fields(self, initial: Any) -> dict[str, Variable]:
        discretisation, comm = self.discretisation, self.discretisation.comm
        labels = labels_of(initial, discretisation, self.terms, self.setup)
        found = shares(labels, discretisation)
        diagnosis.require_room(len(found.ids), discretisation, self.width, "initial")
        own = orientations_of(self.terms, labels.appearance.orientations, found.ids, comm)
        self.parts.boundaries.orientations = own
        appearance = labels.appearance._replace(orientations=own)
        self.parts = self.parts._replace(origin=Origin(appearance, labels.reassigned))
        return {"eta": profiles(found, self.parts.graph, self.width)}

    def stepper(self, state: State) -> GrainStepper:
        return GrainStepper(self, self.parts, state)

    def fastest_rate(self, s1: float) -> float:
        return self.parts.mobility.fastest * (s1 + self.parts.diffusion * self.stiffness.stiffest)

    def signals(self, fields: Fields, last: Step, initial: Initial | None) -> list[Signal]:
        """Σ η² dips at a boundary. One that runs between coarse vertices shows in their grains."""
        graph = initial and formula_of_ids(initial.given)
        formula = None if graph is None else Feature(graph)
        leaders = cast(Supports, fields["eta"]).leaders()
        return [Signal(values, 1.0, formula=formula) for values in leaders]

    def widths(self) -> np.ndarray:
        return np.full(self.discretisation.numbering.size, self.width)

    def impose(self, state: State) -> None:
        """Lay the rings around the cores."""
        supports = cast(Supports, state.fields["eta"])
        supports.replace(supports.regrown(self.parts.graph))

    def reread(self, t: float) -> Change:
        self.parts.mobility.reread()
        return Change.NOTHING

    def settings(self) -> dict[str, Any]:
        given = self.setup.model
        found = {field.name: getattr(given, field.name) for field in dataclasses.fields(given)}
        regions = {name: {"mobility": own.mobility} for name, own in found.pop("regions").items()}
        is_file = isinstance(given.table, str | os.PathLike)
        table = given.table and (str(given.table) if is_file else f"<{', '.join(given.table)}>")
        return {"grains": found | {"width": self.width, "table": table}, "region": regions}

    def fingerprint(self, t: float, stored: Fingerprint | None = None) -> Fingerprint:
        own = {"width": [self.width], "energy": [self.terms.energy]}
        steady = own | self.parts.boundaries.fingerprint()
        return {"model": steady, "forcing": self.parts.mobility.fingerprint(t)}

    def formulas(self) -> Formulas:
        mesh, own = self.discretisation, self.parts.boundaries.formulas()
        box = np.transpose(parallel.extent(mesh.comm, mesh.domain.mesh.geometry.x))
        spans = {"t": (0.0, math.inf), **dict(zip("xyz", map(tuple, box), strict=True))}
        return own._replace(
            graphs={**own.graphs, **self.parts.mobility.by_key()}, spans={**own.spans, **spans}
        )

    def initial_data(self, initial: Any) -> dict[str, Any]:
        return {"initial": own_file(self.discretisation.coarsest) if initial is None else initial}

    def summary(self) -> dict[str, Any]:
        return super().summary() | self.parts.origin.appearance.summary()

    describe = staticmethod(diagnosis.describe)

    def _default_width(self) -> float:
        discretisation, refine = self.discretisation, self.setup.refine
        if refine and refine.levels is None and refine.size is None:
            raise InputError("is needed with an adaptive mesh that has no levels or size", "width")
        return _CELLS * discretisation.typical_size()
