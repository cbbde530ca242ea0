"""The two steps as UFL forms, for problems of one's own. They have no safeguards."""

from collections.abc import Mapping
from typing import Any

import dolfinx
import numpy as np
import ufl

from ...errors import InputError
from ...formula.graph import Node, has_calls, variable
from ...formula.to_ufl import to_ufl
from ...mesh.discretisation import Discretisation
from ...mesh.domain import Domain
from ...mesh.regions import Regions
from ...runtime import parallel
from ...stepping.sampler import Sampler
from ...stepping.schemes import S1, Parameters, backward_euler, checked_s1, crank_nicolson
from .equation import AllenCahn, Equation
from .medium import Medium

_VERTICES = {"quadrature_rule": "vertex", "quadrature_degree": 1}
_MIDPOINT = {"quadrature_degree": 1}
_MOBILITY_FLOOR = 1e-30  # of the largest mobility
_NEAR_WELL = 1e-5  # of the size of W′; below that, the square root in W′ is mostly rounding


def dsbe_form(
    model: AllenCahn,
    phi: dolfinx.fem.Function,
    tau: Any,
    *,
    t: Any = 0.0,
    s1: S1 = None,
    walls: Mapping[str, ufl.Measure] | None = None,
    domain: Domain | None = None,
    multiplier: Any = None,
) -> ufl.Form:
    """The residual of a DsBE step, with φⁿ⁺¹ as its trial function. Split it with `ufl.system`.

    Args:
        model: The equation. Fixed values are left to the caller's `dirichletbc`.
        phi: φⁿ, in a P1 space.
        tau: The step, as a number or a `dolfinx.fem.Constant`.
        t: The time of φⁿ, likewise. Only what changes with time needs it.
        s1: The stabiliser S1: a number, "local" for F″ at each node, or by default "paper" for
            max |F″| over the bounds. On long steps, "local" can make the matrix indefinite.
        walls: For each boundary with a contact angle, its measure, such as `ds(1)`.
        domain: The `Domain` of φ's mesh. Only a model with regions needs it.
        multiplier: λ, as a number or a `Constant`. A model that conserves needs it.
    """
    forms = _Forms(model, phi, walls or {}, domain, multiplier)
    return forms.residual(backward_euler(tau, forms.s1(s1)), phi, t + tau)


def dscn_form(
    model: AllenCahn,
    phi: dolfinx.fem.Function,
    phi_previous: dolfinx.fem.Function,
    tau: Any,
    tau_previous: Any,
    *,
    t: Any = 0.0,
    s1: S1 = None,
    s2: float = 0.0,
    walls: Mapping[str, ufl.Measure] | None = None,
    domain: Domain | None = None,
    multiplier: Any = None,
) -> ufl.Form:
    """The residual of a DsCN step. Like `dsbe_form`, with φⁿ⁻¹, the step before, and S2."""
    forms = _Forms(model, phi, walls or {}, domain, multiplier)
    parameters = crank_nicolson(tau, (tau_previous,), forms.s1(s1), s2)
    lower, upper = forms.equation.bounds
    ahead = phi + parameters.lead * (phi - phi_previous)
    return forms.residual(
        parameters, ufl.max_value(lower, ufl.min_value(upper, ahead)), t + tau / 2
    )


class _Forms:
    def __init__(
        self, model: AllenCahn, phi: Any, walls: Mapping[str, Any], domain: Any, multiplier: Any
    ) -> None:
        self._phi, self._walls, self._multiplier = phi, walls, multiplier
        self._mesh = mesh = phi.function_space.mesh
        if model.conserve and multiplier is None:
            raise InputError(
                "a linear form cannot find the multiplier that conserves; give it as a Constant "
                "and adjust it yourself, or use a Simulation",
                "multiplier",
            )
        if model.regions and (domain is None or domain.mesh is not mesh):
            raise InputError("the regions need the Domain of phi's mesh", "domain")
        self.equation = Equation(model)
        self._shares: dict[str | None, Any] = {}
        media = self.equation.media
        self._forces = [abs(m.force.value) if m.force.op == "number" else 0.0 for m in media]
        if model.regions or not self.equation.is_settled or any(m.force.variables for m in media):
            self._survey(model, Discretisation(domain or Domain(mesh)))

    def s1(self, given: Any) -> Any:
        if given is not None and not isinstance(given, str):
            return given  # a number, or a `Constant`
        pairs = zip(self.equation.media, self._forces, strict=True)
        bound = max(m.max_curvature + 6 * force * m.phase.per_gap**2 for m, force in pairs)
        return None if checked_s1(given) == "local" else bound

    def residual(self, parameters: Parameters, phi_hat: Any, t: Any) -> ufl.Form:
        """The equation is divided by M, which makes the matrix symmetric."""
        position = dict(zip("xyz", [*ufl.SpatialCoordinate(self._mesh), 0, 0], strict=False))
        self._variables = position | {"phi": phi_hat, "t": t, "multiplier": self._multiplier}
        return sum(self._of(medium, parameters, phi_hat) for medium in self.equation.media)

    def _survey(self, model: AllenCahn, discretisation: Discretisation) -> None:
        regions = Regions(discretisation, [str(name) for name in model.regions])
        sampler = Sampler(discretisation, regions)
        self.equation = Equation(model, sampler.sites)
        for k, medium in enumerate(self.equation.media):
            force = sampler.evaluator({"f": medium.force}, regions.nodes[medium.name])(0.0)
            self._forces[k] = max(0, parallel.largest(discretisation.comm, np.abs(force["f"])))
            if model.regions:
                inside = np.zeros(discretisation.cell_count)
                inside[regions.cells[medium.name]] = 1
                self._shares[medium.name] = discretisation.cellwise(inside)

    def _of(self, medium: Medium, parameters: Parameters, phi_hat: Any) -> ufl.Form:
        equation, phi, space = self.equation, self._phi, self._phi.function_space
        new, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        implicit = parameters.theta * new + (1 - parameters.theta) * phi

        def value(graph: Node, key: str) -> Any:
            if has_calls(graph):
                raise InputError(
                    "this Python function cannot be written in UFL; give a formula", key
                )
            return to_ufl(graph, **self._variables)

        def here(factor: Any) -> Any:
            share = self._shares.get(medium.name)
            return factor if share is None else ufl.conditional(ufl.gt(share, 0), factor, 0)

        floor = _MOBILITY_FLOOR * (equation.max_mobility or 1)
        drag = 1 / ufl.max_value(value(medium.mobility.node, "mobility"), floor)
        slope, curvature = (value(f.node, "potential") for f in (medium.slope, medium.curvature))
        push, u = value(medium.force, "driving_force"), variable("phi")
        push += self._multiplier if equation.conserve == "volume" else 0
        force = slope - push * value(medium.phase.slope(u), "potential")
        force -= self._multiplier if equation.conserve == "mass" else 0
        s1 = parameters.s1
        if s1 is None:
            s1 = curvature - push * value(medium.phase.curvature(u), "potential")
        if (source := equation.source(self._mesh.geometry.dim)) is not None:
            force -= drag * value(source.node, "source")
        epsilon = value(medium.epsilon, "epsilon")

        density = (
            here(drag) * parameters.a * (new - phi) + here(force) + here(s1) * (implicit - phi_hat)
        )
        form = density * v * ufl.dx(metadata=_VERTICES)
        gradients = ufl.inner(ufl.grad(implicit), ufl.grad(v))
        form += here(epsilon**2) * gradients * ufl.dx(metadata=_MIDPOINT)

        for name, strength in equation.wall_strengths.items():
            if not strength:
                continue
            if name not in self._walls:
                raise InputError(f"needs the measure of the boundary '{name}'", "walls")
            wall, potential = medium.wall(f"boundary.{name}.contact_angle"), medium.potential
            height = value(
                potential.node - potential.at({"phi": equation.bounds[0]}).node, "potential"
            )
            wall_slope = ufl.sqrt(2 * ufl.max_value(height, 0))
            stabiliser = (
                np.sign(strength)
                * wall.max_curvature
                * value(medium.relative_height(), "potential") ** 0.5
            )
            if parameters.s1 is None:  # W″ = F′/W′ is 0/0 at a well, where it tends to ±√F″
                side = ufl.sign(sum(equation.bounds) / 2 - phi_hat)
                least = _NEAR_WELL * (medium.magnitude or 1) ** 0.5
                stabiliser = ufl.conditional(
                    ufl.gt(wall_slope, least),
                    slope / ufl.max_value(wall_slope, least),
                    side * ufl.sqrt(ufl.max_value(curvature, 0)),
                )
            flux = here(epsilon * wall_slope) + here(epsilon * stabiliser) * (implicit - phi_hat)
            ds = self._walls[name](metadata=_VERTICES if self._mesh.topology.dim > 1 else {})
            form += strength * flux * v * ds
        return form
