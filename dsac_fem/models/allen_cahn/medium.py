"""The coefficients of one region, checked."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ...formula.functions import PhiFunction, Site, SpaceTimeFunction, samples
from ...formula.graph import Node, constant
from ...runtime import arguments
from .boundary import WallEnergy
from .phase import Phase
from .potential import Potential

KEYS = ("epsilon", "mobility", "potential", "driving_force")

# For a region and some graphs: a few of its nodes, among them those where coefficients are extreme.
type Survey = Callable[[str | None, list[Node]], list[Site]]


class Medium:
    """What varies in space is checked at a few sites, which only a mesh can give.

    Attributes:
        name: The region's, or None for the rest of the mesh.
        potentials: The potential at each site.
    """

    def __init__(self, name: str | None, given: Mapping[str, Any], outer: Node | None) -> None:
        self.name = name
        with self.named():
            self.epsilon = epsilon = _epsilon(given["epsilon"], outer)
            self.potential = PhiFunction.of(given["potential"], "potential", epsilon, "xyz")
            self.mobility = PhiFunction.of(given["mobility"], "mobility", epsilon, "xyzt")
            force = 0 if given["driving_force"] is None else given["driving_force"]
            self.force = SpaceTimeFunction.of(
                force, "driving_force", epsilon, may_be_live=True
            ).node
        self.graphs = [epsilon, self.mobility.node, self.potential.node, self.force]
        self.varies = bool(
            (self.potential.node.variables | self.mobility.node.variables) - {"phi", "t"}
        )

    @contextlib.contextmanager
    def named(self) -> Iterator[None]:
        """Inside, an error's key names the region."""
        try:
            yield
        except InputError as error:
            if self.name is not None and error.key in KEYS:
                error.key = f"region.{self.name}.{error.key}"
            elif self.name is not None and error.key == "bounds":
                error.args = (f"in the region {self.name}, {error.args[0]}",)
            raise

    def potentials_within(
        self, bounds: tuple[float, float] | None, survey: Survey | None, are_given: bool
    ) -> list[Potential]:
        with self.named():
            found = self._at_sites(self.potential, survey)
            return [Potential(function, bounds, are_given) for function in found]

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
            self.mobilities = self._at_sites(self.mobility, survey)
            tables = [_checked(mobility, self.bounds) for mobility in self.mobilities]
        self.max_mobility = float(np.abs(tables).max())
        lower, upper = (np.array(tables)[:, [0, -1]] <= 1e-14 * self.max_mobility).any(axis=0)
        self.degenerate = bool(lower), bool(upper)

    def safe_s1(self, push: float) -> float:
        """A bound on the curvature of the energy density, where |f + λ| is at most `push`."""
        return self.max_curvature + push * 6 * self.phase.per_gap**2

    def wall(self, key: str) -> WallEnergy:
        """That of the first site. Elsewhere the potential may be a multiple of the one there."""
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
        if function.node.variables <= {"phi", "t"} or survey is None:
            return [function.at({"t": 0.0})]
        return [function.at(site) for site in survey(self.name, [function.node])]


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
