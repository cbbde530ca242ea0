"""All that a step computes at a node, as pure functions that build graphs.

A variable is a number or an array over the nodes. The `*_terms` of all the patches that a node
lies in are added up, and the function after each makes the result from those sums.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

from ...formula.graph import Node, apply, constant, substitute, variable
from ...formula.kernel import Outputs
from ...stepping.schemes import Parameters

phi, previous, older, new = map(variable, ("phi", "previous", "older", "new"))  # the time levels
delta, k_phi, mass = map(variable, ("delta", "k_phi", "mass"))  # δ, Kφ / scale, and m
weight = variable("weight")  # the patch's share of m, or of a wall's area
theta, a, tau, diffusion = map(variable, ("theta", "a", "tau", "diffusion"))

type Sums = Mapping[str, Node]


@dataclass(frozen=True)
class Material:
    """An energy density and its derivatives, which include the multiplier. A wall has no more."""

    energy: Callable[[Node], Node]
    slope: Callable[[Node], Node]
    curvature: Callable[[Node], Node]
    mobility: Callable[[Node], Node] | None = None
    phase: Callable[[Node], Node] | None = None  # h
    conserved: tuple[Callable[[Node], Node], Callable[[Node], Node]] | None = None  # and its slope


@dataclass(frozen=True)
class Variant:
    """What a step's graphs depend on. Its numbers are variables."""

    is_extrapolated: bool
    is_bent: bool
    is_local: bool

    @classmethod
    def of(cls, parameters: Parameters) -> Self:
        return cls(parameters.lead is not None, parameters.bend is not None, parameters.s1 is None)


PLAIN = Variant(is_extrapolated=False, is_bent=False, is_local=False)
_LINEARISED = Variant(is_extrapolated=False, is_bent=False, is_local=True)


def of_phi(graph: Node) -> Callable[[Node], Node]:
    return lambda value: substitute(graph, {"phi": value})


def _clipped(value: Node) -> Node:
    return apply("min", apply("max", value, variable("lower")), variable("upper"))


def _extrapolated(name: str) -> Node:
    return (
        phi + variable(f"{name}_1") * (phi - previous) + variable(f"{name}_2") * (previous - older)
    )


def predictor(variant: Variant) -> Node:
    return _clipped(phi + variable("lead") * (phi - previous)) if variant.is_extrapolated else phi


def _stabiliser(material: Material, variant: Variant) -> Node:
    return material.curvature(predictor(variant)) if variant.is_local else variable("s1")


def _drag(mobility: Node) -> Node:
    """m/M. Where M is zero, or not a number, it is huge."""
    return weight / apply("fmax", mobility, variable("least_mobility"))


def mobility_predictor(variant: Variant) -> Node:
    return _clipped(_extrapolated("bend")) if variant.is_bent else predictor(variant)


def step_terms(material: Material, variant: Variant) -> Outputs:
    phi_hat, s1 = predictor(variant), _stabiliser(material, variant)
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


def advance(sums: Sums) -> Outputs:
    level = phi + delta
    return Outputs({"new": level}, {"squares": delta * delta}, {"max": level, "-min": -level})


def energy_terms(material: Material) -> Outputs:
    sums = {"bulk_energy": weight * material.energy(phi)}
    return Outputs(sums=sums | ({"volume": weight * material.phase(phi)} if material.phase else {}))


def measures(sums: Sums) -> Outputs:
    return Outputs(
        sums={"gradient": phi * k_phi, "integral": mass * phi},
        maxima={"max": phi, "-min": -phi},
    )


def curvature_terms(material: Material) -> Outputs:
    """A wall has a stabiliser of its own."""
    is_wall = material.mobility is None
    return Outputs(maxima={} if is_wall else {"curvature": abs(material.curvature(phi))})


def constraint_terms(material: Material, variant: Variant) -> Outputs:
    if material.conserved is None:
        return Outputs()
    return Outputs({"gradient": weight * material.conserved[1](predictor(variant))})


def constraint_gradient(sums: Sums) -> Outputs:
    """Of the conserved amount, which is how the right-hand side changes with the multiplier."""
    return Outputs({"result": sums["gradient"]})


def conserved_terms(material: Material) -> Outputs:
    """The conserved amount of φ + δ + shift · response, within limits, and its slope in `shift`."""
    if material.conserved is None:
        return Outputs()
    response = variable("response")
    free = phi + delta + variable("shift") * response
    level = _clipped(free)
    amount, slope = (function(level) for function in material.conserved)
    moving = apply("where", level == free, weight * response, 0.0)
    return Outputs(sums={"amount": weight * amount, "slope": moving * slope})


def nothing_more(sums: Sums) -> Outputs:
    return Outputs()


def velocity(sums: Sums) -> Outputs:
    """φ_t without the source, from the `step_terms` of a variant that is not extrapolated."""
    return Outputs({"result": -(diffusion * k_phi + sums["force"]) / sums["drag"]})


def state_terms(material: Material) -> Outputs:
    """The force, its derivative (the `stabiliser`) and the drag, at φ itself."""
    return Outputs(step_terms(material, _LINEARISED).stores)


def plain_sums(sums: Sums) -> Outputs:
    return Outputs({f"{name} result": total for name, total in sums.items()})


def _nudge() -> Node:
    """A small change of φ that stays within the bounds."""
    return apply("where", phi < variable("middle"), variable("nudge"), -variable("nudge"))


def rate_terms(material: Material) -> Outputs:
    """The `state_terms` at φ and beside it, with the weights that no cell's size enters."""
    spread = {"weight": variable("spread")}
    terms = {k: substitute(term, spread) for k, term in state_terms(material).stores.items()}
    nudged = {"phi": phi + _nudge()}
    beside = {f"{k} beside": substitute(terms[k], nudged) for k in ("force", "drag") if k in terms}
    return Outputs(terms | beside)


def rates(sums: Sums) -> Outputs:
    """φ_t without diffusion and the source, its derivative in φ, and whether φ is unstable."""
    rate = -sums["force"] / sums["drag"]
    growth = (-sums["force beside"] / sums["drag beside"] - rate) / _nudge()
    # What is unstable but for its mobility is so once that changes.
    is_unstable = apply("max", growth > variable("least_growth"), sums["stabiliser"] < 0)
    return Outputs({"rate": rate, "growth": growth, "is_unstable": is_unstable})


def error_terms(material: Material, variant: Variant) -> Outputs:
    """The defect is the force in the step less the true force at the level that it stands for."""
    phi_hat, middle = predictor(variant), phi + theta * (new - phi)
    used = material.slope(phi_hat) + _stabiliser(material, variant) * (middle - phi_hat)
    terms = {"defect": weight * (used - material.slope(middle))}
    if material.mobility is not None:
        terms["damping"] = weight * apply("max", material.curvature(middle), 0.0)
        terms["drag"] = _drag(material.mobility(middle))
    return Outputs(terms)


def error(sums: Sums, has_moving_parts: bool) -> Outputs:
    """The parts of an `Estimate`, and the work of the defect beside the step's dissipation."""
    change, inertia = new - phi, sums["drag"] / tau
    held_back = sums["defect"] + (a * tau - 1) * inertia * change  # by S1, and by S2
    # F′ is known no better than its rounding, which a step of 1e12 would make much of.
    lag = (abs(held_back) - mass * variable("rounding")) / (inertia + theta * sums["damping"])
    gap = abs(new - _extrapolated("past"))
    gap = gap + (variable("unseen") if has_moving_parts else constant(0))
    return Outputs(
        sums={"work": held_back * change, "dissipation": inertia * change * change},
        maxima={"gap": gap, "lag": lag, "change": abs(change)},
    )
