"""All that a step computes at a node, as pure functions that build graphs.

A variable is a number or an array over the nodes. The `*_terms` of all the patches that a node
lies in are added up, and the function after each makes the result from those sums.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ..formula.graph import Node, apply, constant, variable
from ..formula.kernel import Outputs

phi, previous, older, new = map(variable, ("phi", "previous", "older", "new"))  # the time levels
delta, k_phi, mass = map(variable, ("delta", "k_phi", "mass"))  # δ, Kφ and m
weight = variable("weight")  # the patch's share of m, or of a wall's area
theta, a, tau, diffusion = map(variable, ("theta", "a", "tau", "diffusion"))

type Sums = Mapping[str, Node]


@dataclass(frozen=True)
class Material:
    """An energy density with its two derivatives, and a mobility. A wall has none."""

    energy: Callable[[Node], Node]
    slope: Callable[[Node], Node]
    curvature: Callable[[Node], Node]
    mobility: Callable[[Node], Node] | None


@dataclass(frozen=True)
class Variant:
    """What a step's graphs depend on. Its numbers are variables."""

    is_extrapolated: bool
    is_bent: bool
    is_local: bool


def _clipped(value: Node) -> Node:
    return apply("min", apply("max", value, variable("lower")), variable("upper"))


def _extrapolated(name: str) -> Node:
    return (
        phi + variable(f"{name}_1") * (phi - previous) + variable(f"{name}_2") * (previous - older)
    )


def _predictor(variant: Variant) -> Node:
    return _clipped(phi + variable("lead") * (phi - previous)) if variant.is_extrapolated else phi


def _stabiliser(material: Material, variant: Variant) -> Node:
    return material.curvature(_predictor(variant)) if variant.is_local else variable("s1")


def _drag(mobility: Node) -> Node:
    """m/M. Where M is zero, or not a number, it is huge."""
    return weight / apply("fmax", mobility, variable("least_mobility"))


def mobility_predictor(variant: Variant) -> Node:
    return _clipped(_extrapolated("bend")) if variant.is_bent else _predictor(variant)


def step_terms(material: Material, variant: Variant) -> Outputs:
    phi_hat, s1 = _predictor(variant), _stabiliser(material, variant)
    force = material.slope(phi_hat)
    if variant.is_extrapolated:
        force = force + s1 * (phi - phi_hat)
    terms = {"force": weight * force, "stabiliser": weight * s1}
    if material.mobility is None:
        return Outputs(terms)
    mobility = material.mobility(mobility_predictor(variant))
    return Outputs(
        terms | {"drag": _drag(mobility)}, {"mobility_sum": mobility}, {"immobility": -mobility}
    )


def system(sums: Sums, has_source: bool) -> Outputs:
    """The diagonal and the right-hand side of the system in `schemes.py`."""
    diagonal = a * sums["drag"] + theta * sums["stabiliser"]
    rhs = -diffusion * k_phi - sums["force"]
    if has_source:
        rhs = rhs + sums["drag"] * variable("source")
    return Outputs({"diagonal": diagonal, "rhs": rhs}, {"rhs_sum": rhs})


def advance() -> Outputs:
    level = phi + delta
    return Outputs({"new": level}, {"squares": delta * delta}, {"max": level, "-min": -level})


def energy_terms(material: Material) -> Outputs:
    return Outputs(sums={"bulk_energy": weight * material.energy(phi)})


def upper_phase(value: Node) -> Node:
    """h, which rises smoothly from 0 at the lower well to 1 at the upper one."""
    u = apply("min", apply("max", (value - variable("well")) * variable("per_gap"), 0.0), 1.0)
    return u * u * (3 - 2 * u)


def measures(sums: Sums) -> Outputs:
    return Outputs(
        sums={"gradient": phi * k_phi, "integral": mass * phi, "volume": mass * upper_phase(phi)},
        maxima={"max": phi, "-min": -phi},
    )


def error_terms(material: Material, variant: Variant) -> Outputs:
    """The defect is the force in the step less the true force at the level that it stands for."""
    phi_hat, middle = _predictor(variant), phi + theta * (new - phi)
    used = material.slope(phi_hat) + _stabiliser(material, variant) * (middle - phi_hat)
    terms = {"defect": weight * (used - material.slope(middle))}
    if material.mobility is not None:
        terms["damping"] = weight * apply("max", material.curvature(middle), 0.0)
        terms["drag"] = _drag(material.mobility(middle))
    return Outputs(terms)


def error(sums: Sums, has_moving_source: bool) -> Outputs:
    """The parts of an `Estimate`, and the work of the defect beside the step's dissipation."""
    change, inertia = new - phi, sums["drag"] / tau
    held_back = sums["defect"] + (a * tau - 1) * inertia * change  # by S1, and by S2
    # F′ is known no better than its rounding, which a step of 1e12 would make much of.
    lag = (abs(held_back) - mass * variable("rounding")) / (inertia + theta * sums["damping"])
    gap = abs(new - _extrapolated("past"))
    gap = gap + (variable("source_bend") if has_moving_source else constant(0))
    return Outputs(
        sums={"work": held_back * change, "dissipation": inertia * change * change},
        maxima={"gap": gap, "lag": lag, "change": abs(change)},
    )
