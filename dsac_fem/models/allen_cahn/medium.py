"""The coefficients of one region, checked."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...formula.enclosure import enclosed, ends_of
from ...formula.evaluation import Batch
from ...formula.formula import OF_DIRECTION, Formula, fields_in, graph_of, names_of
from ...formula.functions import PhiFunction, Site, SpaceTimeFunction, samples
from ...formula.graph import Node, constant, substitute
from ...formula.parser import tokens
from ...runtime import arguments
from ...stepping.bounds import Bounds
from . import directions
from .anisotropy import Anisotropy, checked
from .boundary import WallEnergy
from .directions import NORMAL
from .edges import Correction
from .phase import Phase
from .potential import Potential, examined
from .turning import Turning

KEYS = ("epsilon", "mobility", "potential", "driving_force")  # of `Medium.graphs`
COEFFICIENTS = (*KEYS, "anisotropy")


class Survey(NamedTuple):
    """Where a model is checked.

    Attributes:
        sites: For a region and some graphs, a few of its nodes, among them those where the
            coefficients are extreme.
        ranges: The values that each field starts between, by its variable.
        axes: Of the mesh.
    """

    sites: Callable[[str | None, list[Node]], list[Site]]
    ranges: Mapping[str, Bounds]
    axes: int

    def extremes(self, graph: Node) -> list[Node]:
        """The graph with all fields at one end of their ranges, or all but one."""
        names = fields_in(graph.variables)
        cases = (
            {name: self.ranges[name][end != (name == odd)] for name in names}
            for end, odd in itertools.product((False, True), (None, *names))
        )
        return [*dict.fromkeys(substitute(graph, case) for case in cases)] if names else [graph]


class Medium:
    """What varies in space is checked at a few sites, which only a mesh can give.

    Attributes:
        name: The region's, or None for the rest of the mesh.
        fields: The variables of the model's fields.
        anisotropy: In the normal.
        is_driven: Whether fields or time change the potential.
        potentials: The potential at each site.
    """

    epsilon: Node
    anisotropy: Node

    def __init__(
        self, name: str | None, given: Mapping[str, Any], outer: "Medium | None", fields: list[str]
    ) -> None:
        self.name, self.fields = name, fields
        with self.named():
            self.epsilon = epsilon = _epsilon(given["epsilon"], outer.epsilon if outer else None)
            others = [*fields, *"xyzt"]
            self.potential = PhiFunction.of(given["potential"], "potential", epsilon, others, "x")
            context = [*others, *OF_DIRECTION]
            self.mobility = PhiFunction.of(given["mobility"], "mobility", epsilon, context, "xt")
            force = 0 if given["driving_force"] is None else given["driving_force"]
            self.force = SpaceTimeFunction.of(
                force, "driving_force", epsilon, others, may_be_live=True
            ).node
            shape = _anisotropy(given["anisotropy"], outer)
        own = {"anisotropy": shape, "mobility": self.mobility.node}
        self._theta_in = next((key for key in own if "theta" in own[key].variables), None)
        self.anisotropy = directions.in_normal(shape, outer.anisotropy if outer else shape)
        if not self.mobility.node.variables.isdisjoint(OF_DIRECTION):
            self.mobility.node = directions.in_normal(self.mobility.node, self.anisotropy)
        self.hides_anisotropy = bool(shape.variables) and _is_hidden(
            "anisotropy", given["mobility"]
        )
        self.graphs = [epsilon, self.mobility.node, self.potential.node, self.force]
        self.varies = bool(
            (self.potential.node.variables | self.mobility.node.variables) - {"phi", "t"}
        )
        self.is_driven = not self.potential.node.variables.isdisjoint([*fields, "t"])
        self.is_directed = directions.has_direction(self.mobility.node)

    @property
    def nodal_mobility(self) -> Node:
        return self.turning.graph if self.is_directed else self.mobility.node

    @property
    def may_leave_bounds(self) -> bool:
        """Whether the place, the time, a field or a function can change the slope at a bound."""
        slope = self.slope.node
        if slope.variables <= {"phi"} or slope.calls:
            return not slope.variables <= {"phi"}
        others = slope.variables - {"phi"}
        values = {
            end: k for name in others for end, k in zip(ends_of(name), (-1e99, 1e99), strict=True)
        }
        with np.errstate(all="ignore"):
            low, high = Batch(enclosed(slope, others))(
                values | {"phi": samples(self.bounds)[::256]}
            )
            widths = np.broadcast_to(high - low, 17)
        return not widths[[0, -1]].max() <= 1e-12 * np.nan_to_num(widths).max()

    def is_valid_on(self, bounds: Bounds) -> bool:
        """Whether φ may go that far, as the sites show at t = 0."""
        phi = samples(bounds)
        functions = (f for own in self.potentials for f in (own.value, own.slope, own.curvature))
        least = -1e-14 * self.max_mobility
        return all(np.isfinite(function.probe(phi)).all() for function in functions) and all(
            ((values := own.probe(phi)) >= least).all() and np.isfinite(values).all()
            for own in self.mobilities
        )

    def shape(self, axes: int) -> Anisotropy:
        with self.named():
            if self._theta_in and axes == 3:
                reason = "uses theta, which is for a mesh in the plane; write it in nx, ny and nz"
                raise InputError(reason, self._theta_in)
            return checked(self.anisotropy, axes)

    @contextlib.contextmanager
    def named(self) -> Iterator[None]:
        """Inside, an error's key names the region."""
        try:
            yield
        except InputError as error:
            if self.name is not None and error.key in COEFFICIENTS:
                error.key = f"region.{self.name}.{error.key}"
            elif self.name is not None and error.key == "bounds":
                error.args = (f"in the region {self.name}, {error.args[0]}",)
            raise

    def potentials_within(
        self,
        bounds: tuple[float, float] | None,
        survey: Survey | None,
        are_given: bool,
        may_leave: bool,
    ) -> list[Potential]:
        with self.named():
            found = self._at_sites(self.potential, survey)
            return [examined(function, bounds, are_given, may_leave) for function in found]

    def settle(self, potentials: list[Potential], survey: Survey | None) -> None:
        """Take the potentials on the bounds of the whole model, and check the mobility there."""
        self.potentials, self.bounds = potentials, potentials[0].bounds
        self.slope = self.potential.derivative(self.bounds)
        self.curvature = self.slope.derivative(self.bounds)
        self.max_curvature = max(potential.max_curvature for potential in potentials)
        self.magnitude = max(potential.magnitude for potential in potentials)
        wells = [well for potential in potentials for well in potential.phases]
        self.wells = min(wells), max(wells)
        self.wells_vary = bool(
            np.ptp(np.reshape(wells, (-1, 2)), axis=0).max() > 1e-9 * np.ptp(wells)
        )
        self.phase = Phase(self.wells[0], 1 / (self.wells[1] - self.wells[0]))
        with self.named():
            self.turning = Turning(self.mobility.node, survey.axes if survey else 0, f"{self.name}")
            self.mobilities = [
                at_site
                for graph in self.turning.extremes
                for at_site in self._at_sites(PhiFunction("mobility", graph), survey)
            ]
            tables = [_checked(mobility, self.bounds) for mobility in self.mobilities]
        self.max_mobility = float(np.abs(tables).max())
        lower, upper = (np.array(tables)[:, [0, -1]] <= 1e-14 * self.max_mobility).any(axis=0)
        self.degenerate = bool(lower), bool(upper)

    def safe_s1(self, push: float) -> float:
        """A bound on the curvature of the energy density, where |f + λ| is at most `push`."""
        return self.max_curvature + push * 6 * self.phase.per_gap**2

    def correction(self, bounds: Bounds) -> Correction:
        """That of the corrected space, while φ is held within these bounds.

        Where the wells vary, it is that of the farthest apart, so that it is nowhere too strong.
        """
        gap, span = self.wells[1] - self.wells[0], bounds[1] - bounds[0]
        if self.is_driven:  # the bounds follow its wells
            gap *= span / (self.bounds[1] - self.bounds[0])
        gap = max(gap, span / 2)  # or steep data far beyond the wells would diffuse too fast
        profiles = [own for potential in self.potentials if (own := potential.profile)]
        shape = min((own.beta * own.gap**2 for own in profiles), default=0.0)
        return Correction(float(f"{shape:.9g}") / gap**2, gap / 2)

    def require_isotropic(self, key: str) -> None:
        if not self.anisotropy.is_number(1):
            raise InputError(
                "cannot be given beside an anisotropy: the angle that a wall's energy makes then "
                "depends on how the crystal lies, and differs between the sides of a drop. Leave "
                "this boundary out, which gives it no energy",
                key,
            )

    def wall(self, key: str) -> WallEnergy:
        """That of the first site. Elsewhere the potential may be a multiple of the one there."""
        if self.is_driven:
            raise InputError(
                "a contact angle needs a potential that no field and no time changes; move those "
                "terms into driving_force",
                key,
            )
        phi = samples(self.bounds)[::64]
        heights = np.array([p.value.probe(phi) - p.value.probe(phi[:1]) for p in self.potentials])
        with np.errstate(all="ignore"):
            shapes = heights / np.abs(heights).max(axis=1, keepdims=True)
        if len(shapes) > 1 and not np.ptp(shapes, axis=0).max() < 1e-9:
            raise InputError(
                "a contact angle needs a potential that varies in its height alone, not its shape",
                key,
            )
        return WallEnergy(self.potentials[0], key)

    def relative_height(self) -> Node:
        """The height of the barrier over that at the first site, as a graph in the position."""
        if len(self.potentials) == 1:
            return constant(1)
        phi = samples(self.bounds)[::64]
        first = self.potentials[0].value.probe(phi)
        top, well = (self.potential.at({"phi": u}).node for u in (phi[first.argmax()], phi[0]))
        return (top - well) / (first.max() - first[0])

    def _at_sites(self, function: PhiFunction, survey: Survey | None) -> list[PhiFunction]:
        found = []
        for graph in survey.extremes(function.node) if survey else [function.node]:
            is_uniform = graph.variables <= {"phi", "t"}
            sites = survey.sites(self.name, [graph]) if survey and not is_uniform else [{"t": 0.0}]
            found += [PhiFunction(function.key, graph).at(site) for site in sites]
        return found


def _is_hidden(name: str, given: Any) -> bool:
    """Whether a formula uses a constant of the user's under a built-in name."""
    if not (isinstance(given, Formula) and name in given.define and name in tokens(given.text)):
        return False
    return not names_of(given.define).parse(name, fields=None).variables


def _anisotropy(given: Any, outer: Medium | None) -> Node:
    """In a region's, the name `anisotropy` means the model's."""
    if callable(given):
        raise InputError("must be a number, or a formula in nx, ny, nz or theta", "anisotropy")
    names = [name for name in OF_DIRECTION if outer or name != "anisotropy"]
    graph = graph_of(1 if given is None else given, "anisotropy", names, None)
    if graph.op == "number":
        arguments.positive(graph.value, "anisotropy")
    for name in *NORMAL, "theta", "θ":
        if _is_hidden(name, given):
            raise InputError(f"a definition hides the name '{name}'; rename it", "anisotropy")
    return graph


def _epsilon(given: Any, outer: Node | None) -> Node:
    """In a region's ε, the name `epsilon` means the model's."""
    if callable(given) and not hasattr(given, "ufl_shape"):
        return SpaceTimeFunction.of_position(given, "epsilon").node
    if isinstance(given, str) or hasattr(given, "text") or hasattr(given, "ufl_shape"):
        node = SpaceTimeFunction.of(given, "epsilon", outer, "xyz", may_be_live=True).node
        if node.variables:
            return node
        given = node.value
    return constant(arguments.positive(given, "epsilon"))


def _checked(mobility: PhiFunction, bounds: tuple[float, float]) -> np.ndarray:
    mobility.require_pointwise(bounds)
    phi = samples(bounds)
    values = mobility.probe(phi)
    within = f"within the bounds [{phi[0]:.6g}, {phi[-1]:.6g}]"
    if not (finite := np.isfinite(values)).all():
        raise InputError(f"is not finite at phi = {phi[~finite][0]:.6g}, {within}", "mobility")
    if (largest := np.abs(values).max()) > 1e100:
        raise InputError(f"must not exceed 1e100, but reaches {largest:g}", "mobility")
    if values.min() < -1e-14 * largest:
        raise InputError(
            f"is negative {within}: M({phi[values.argmin()]:.6g}) = {values.min():.3g}. "
            "It must be zero or more there; max(0, ...) makes it so",
            "mobility",
        )
    return values
