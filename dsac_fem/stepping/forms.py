"""The two steps as UFL forms, for problems of one's own. They have no safeguards."""

from collections.abc import Mapping
from typing import Any

import dolfinx
import ufl

from ..errors import InputError
from ..formula.graph import Node
from ..formula.to_ufl import to_ufl
from ..model.allen_cahn import AllenCahn
from ..model.equation import Equation
from .schemes import S1, Coefficients, backward_euler, checked_s1, crank_nicolson

_VERTICES = {"quadrature_rule": "vertex", "quadrature_degree": 1}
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
) -> ufl.Form:
    """The residual of a DsBE step, with φⁿ⁺¹ as its trial function. Split it with `ufl.system`.

    Args:
        model: The equation. Fixed values are left to the caller's `dirichletbc`.
        phi: φⁿ, in a P1 space.
        tau: The step, as a number or a `dolfinx.fem.Constant`.
        t: The time of φⁿ, likewise. Only a source needs it.
        s1: The stabiliser S1: a number, "local" for F″ at each node, or by default "paper" for
            max |F″| over the bounds. On long steps, "local" can make the matrix indefinite.
        walls: For each boundary with a contact angle, its measure, such as `ds(1)`.
    """
    equation = Equation(model)
    coefficients = backward_euler(tau, _s1(equation, s1))
    return _residual(equation, coefficients, phi, phi, t + tau, walls or {})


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
) -> ufl.Form:
    """The residual of a DsCN step. Like `dsbe_form`, with φⁿ⁻¹, the step before, and S2."""
    equation = Equation(model)
    coefficients = crank_nicolson(tau, (tau_previous,), _s1(equation, s1), s2)
    lower, upper = equation.bounds
    phi_hat = ufl.max_value(
        lower, ufl.min_value(upper, phi + coefficients.lead * (phi - phi_previous))
    )
    return _residual(equation, coefficients, phi, phi_hat, t + tau / 2, walls or {})


def _s1(equation: Equation, s1: Any) -> Any:
    if s1 is not None and not isinstance(s1, str):
        return s1  # a number, or a `Constant`
    return None if checked_s1(s1) == "local" else equation.max_curvature


def _residual(
    equation: Equation,
    coefficients: Coefficients,
    phi: Any,
    phi_hat: Any,
    t: Any,
    walls: Mapping[str, Any],
) -> ufl.Form:
    """The equation is divided by M, which makes the matrix symmetric."""
    space = phi.function_space
    new, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    implicit = coefficients.theta * new + (1 - coefficients.theta) * phi
    mobility = to_ufl(_graph(equation.mobility.graph, "mobility"), phi=phi_hat)
    mobility = ufl.max_value(mobility, _MOBILITY_FLOOR * (equation.max_mobility or 1))
    slope = to_ufl(_graph(equation.potential.slope.graph, "potential"), phi=phi_hat)

    curvature = to_ufl(_graph(equation.potential.curvature.graph, "potential"), phi=phi_hat)
    s1 = curvature if coefficients.s1 is None else coefficients.s1

    change = (coefficients.a * (new - phi) - _source(equation, space.mesh, t)) / mobility
    form = (change + slope + s1 * (implicit - phi_hat)) * v * ufl.dx(metadata=_VERTICES)
    form += equation.epsilon**2 * ufl.inner(ufl.grad(implicit), ufl.grad(v)) * ufl.dx

    if equation.wall is not None:
        height = to_ufl(_graph(equation.potential.value.graph, "potential"), phi=phi_hat)
        wall_slope = ufl.sqrt(2 * ufl.max_value(height - equation.wall.floor, 0))
        # W″ = F′/W′, which is 0/0 at a well, where it tends to ±√F″.
        at_well = ufl.sign(sum(equation.bounds) / 2 - phi_hat) * ufl.sqrt(
            ufl.max_value(curvature, 0)
        )
        least = _NEAR_WELL * (equation.potential.magnitude or 1) ** 0.5
        wall_curvature = ufl.conditional(
            ufl.gt(wall_slope, least), slope / ufl.max_value(wall_slope, least), at_well
        )
        for name, strength in equation.wall_strengths.items():
            if name not in walls:
                raise InputError(f"needs the measure of the boundary '{name}'", "walls")
            stabiliser = abs(strength) * equation.wall.max_curvature
            if coefficients.s1 is None:
                stabiliser = strength * wall_curvature
            flux = strength * wall_slope + stabiliser * (implicit - phi_hat)
            form += (
                flux * v * walls[name](metadata=_VERTICES if space.mesh.topology.dim > 1 else {})
            )
    return form


def _source(equation: Equation, mesh: dolfinx.mesh.Mesh, t: Any) -> Any:
    source = equation.source(mesh.geometry.dim)
    if source is None:
        return 0 if equation.source_function is None else equation.source_function
    x = [*ufl.SpatialCoordinate(mesh), 0, 0]
    return to_ufl(_graph(source.graph, "source"), x=x[0], y=x[1], z=x[2], t=t)


def _graph(graph: Node | None, key: str) -> Node:
    if graph is None:
        raise InputError("this Python function cannot be written in UFL; give a formula", key)
    return graph
