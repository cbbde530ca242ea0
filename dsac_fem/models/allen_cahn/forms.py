"""The two steps as UFL forms, for problems of one's own. They have no safeguards.

Their terms at the nodes are the graphs of `arithmetic`, which the solver compiles.
"""

import math
from collections.abc import Mapping
from typing import Any

import dolfinx
import numpy as np
import ufl

from ...errors import InputError
from ...formula.formula import live_names
from ...formula.graph import Node, constant, has_calls, substitute, variable
from ...formula.to_ufl import to_ufl
from ...mesh.discretisation import Discretisation
from ...mesh.domain import JOINED, Domain
from ...mesh.regions import Regions
from ...runtime import lifetime, parallel
from ...runtime.compiling import compile_form
from ...stepping.sampler import Sampler
from ...stepping.schemes import S1, DsBE, Parameters, backward_euler, checked_s1, crank_nicolson
from . import arithmetic, interface
from .anisotropy import lower_triangle
from .arithmetic import Material, Variant, of_phi
from .bulk import cell_epsilons, material_of
from .diffusion import terms
from .diffusion.fluxes import least_slope
from .diffusion.initial import first_ranges
from .edge_forms import EdgeForms
from .edges import Slope
from .equation import AllenCahn, Equation
from .medium import KEYS, Medium, Survey
from .walls import flat_beyond

_VERTICES = {"quadrature_rule": "vertex", "quadrature_degree": 1}
_MOBILITY_FLOOR = 1e-30  # of the largest mobility
_JOIN = (
    "join the unknowns of `domain.pairs` yourself and give domain=Domain(mesh), with any regions"
)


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
    space: str | None = None,
) -> ufl.Form:
    """The residual of a DsBE step, with φⁿ⁺¹ as its trial function. Split it with `ufl.system`.

    Args:
        model: The equation. Fixed values are left to the caller's `dirichletbc`.
        phi: φⁿ, in a P1 space. With fields, in a mixed one: φ, and then each field in its order.
        tau: The step, as a number or a `dolfinx.fem.Constant`.
        t: The time of φⁿ, likewise. Only what changes with time needs it.
        s1: The stabiliser S1: a number, "local" for F″ at each node, or by default "paper" for
            max |F″| over the bounds. On long steps, "local" can make the matrix indefinite.
            With fields, it is the default.
        walls: For each boundary with a contact angle or a field's flux, its measure, as `ds(1)`.
        domain: The `Domain` of φ's mesh. Only a model with regions needs it. A form cannot join
            periodic sides, so it refuses a domain that has any.
        multiplier: λ, as a number or a `Constant`. A model that conserves needs it.
        space: As for `DsCN`: "corrected" by default, unless `s1` is "paper" or the cells are
            no straight simplices.
    """
    forms = _Forms(model, phi, walls or {}, domain, multiplier, _is_corrected(phi, s1, space))
    return forms.residual(backward_euler(tau, forms.s1(s1)), tau, t + tau)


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
    space: str | None = None,
) -> ufl.Form:
    """The residual of a DsCN step. Like `dsbe_form`, with φⁿ⁻¹, the step before, and S2."""
    forms = _Forms(model, phi, walls or {}, domain, multiplier, _is_corrected(phi, s1, space))
    parameters = crank_nicolson(tau, (tau_previous,), forms.s1(s1), s2)
    return forms.residual(parameters, tau, t + tau / 2, phi_previous)


def _is_corrected(phi: Any, s1: Any, space: Any) -> bool:
    mesh = phi.function_space.mesh
    is_ours = mesh.ufl_domain().is_piecewise_linear_simplex_domain()
    if space is None and not (is_ours and mesh.geometry.x.dtype == np.float64):
        return False
    return DsBE(s1=checked_s1(s1) if isinstance(s1, str) else None, space=space).is_corrected


class _Forms:
    def __init__(
        self,
        model: AllenCahn,
        phi: Any,
        walls: Mapping[str, Any],
        domain: Any,
        multiplier: Any,
        is_corrected: bool,
    ) -> None:
        self._phi, self._walls, self._multiplier = phi, walls, multiplier
        self._mesh = mesh = phi.function_space.mesh
        if model.conserve and multiplier is None:
            raise InputError(
                "a linear form cannot find the multiplier that conserves; give it as a Constant "
                "and adjust it yourself, or use a Simulation",
                "multiplier",
            )
        if domain is not None and len(domain.pairs):
            raise InputError(f"a form cannot join periodic sides; {_JOIN}", "domain")
        if domain is None and mesh in JOINED:
            parallel.warn(lifetime.comm_of(mesh), f"the form leaves periodic sides open; {_JOIN}")
        if model.regions and (domain is None or domain.mesh is not mesh):
            raise InputError("the regions need the Domain of phi's mesh", "domain")
        self.equation = Equation(model)
        self._shares: dict[str | None, Any] = {}
        media = self.equation.media
        for key, graph in (pair for m in media for pair in zip(KEYS, m.graphs, strict=True)):
            _require_formula(graph, key)
        self._forces = [abs(m.force.value) if m.force.op == "number" else 0.0 for m in media]
        for field in self.equation.fields:
            for graph in *field.in_bulk.values(), *field.fluxes.values():
                _require_formula(graph, field.key)
        if phi.ufl_shape != ((1 + len(model.fields),) if model.fields else ()):
            names = ", ".join(["phi", *model.fields])
            raise InputError(f"must have one P1 component for each of: {names}", "phi")
        is_plain = self.equation.is_settled and not any(m.force.variables for m in media)
        self._edges: EdgeForms | None = None
        is_plain &= not (model.regions or model.fields or self.equation.is_anisotropic)
        if is_corrected or not is_plain:
            discretisation = Discretisation(domain or Domain(mesh), is_corrected)
            self._edges = EdgeForms(discretisation) if is_corrected else None
        if not is_plain:
            self._survey(model, discretisation)
        self._share = self._edges.share if self._edges else 1.0  # of an even one, in the masses

    def s1(self, given: Any) -> Any:
        if given is not None and not isinstance(given, str):
            return given  # a number, or a `Constant`
        pairs = zip(self.equation.media, self._forces, strict=True)
        bound = max(medium.safe_s1(force) for medium, force in pairs)
        is_local = checked_s1(given) == "local" or (given is None and self.equation.fields)
        return None if is_local else bound

    def residual(self, parameters: Parameters, tau: Any, t: Any, previous: Any = None) -> ufl.Form:
        """The equation is divided by M, which makes the matrix symmetric."""
        equation, space = self.equation, self._phi.function_space
        self._variant = Variant.of(parameters)
        self._parameters, self._levels = parameters, _parts(self._phi)
        trials, self._tests = _parts(ufl.TrialFunction(space)), _parts(ufl.TestFunction(space))
        self._deltas = [new - old for new, old in zip(trials, self._levels, strict=True)]
        self._ahead, previous = self._levels, None if previous is None else _parts(previous)
        if parameters.lead is not None:
            pairs = zip(self._levels, previous, strict=True)
            self._ahead = [u + parameters.lead * (u - before) for u, before in pairs]
        self._values = parameters._asdict() | _named(ufl.SpatialCoordinate(self._mesh))
        self._values |= {
            f.variable: u for f, u in zip(equation.fields, self._ahead[1:], strict=True)
        }
        (lower, upper), phi = equation.bounds, self._levels[0]
        if equation.may_widen:  # the predictor is not cut off where φ has left them
            lower = ufl.conditional(ufl.lt(phi, lower), -1e100, lower)
            upper = ufl.conditional(ufl.gt(phi, upper), 1e100, upper)
        self._values |= {"lower": lower, "upper": upper}
        self._values |= {
            "phi": self._levels[0],
            "previous": previous and previous[0],
            "t": t,
            "multiplier": self._multiplier,
            "least_mobility": _MOBILITY_FLOOR * (equation.max_mobility or 1),
            "weight": 1.0,
            "diffusion": 0.0,  # it is a term of its own
            "k_phi": 0.0,
        }
        if source := equation.source(self._mesh.geometry.dim):
            self._values["source"] = to_ufl(_require_formula(source.node, "source"), **self._values)
        walls = [name for name, strength in equation.wall_strengths.items() if strength]
        forms = [self._bulk(medium) for medium in equation.media]
        forms += self._of_fields(tau, t - parameters.theta * tau) if equation.fields else []
        return sum(
            forms + [self._wall(medium, name) for medium in equation.media for name in walls]
        )

    def _survey(self, model: AllenCahn, discretisation: Discretisation) -> None:
        regions = Regions(discretisation, [str(name) for name in model.regions])
        sampler = Sampler(discretisation, regions)
        survey = Survey(sampler.sites, first_ranges(model, discretisation), self._mesh.geometry.dim)
        self.equation, self._extent = Equation(model, survey), discretisation.extent()
        if model.fields:
            epsilons = cell_epsilons(self.equation, sampler)
            self._flat = least_slope(self.equation, discretisation, epsilons)
        for k, medium in enumerate(self.equation.media):
            graphs = {str(n): graph for n, graph in enumerate(survey.extremes(medium.force))}
            forces = sampler.evaluator(graphs, regions.nodes[medium.name])(0.0).values()
            self._forces[k] = max(
                0, parallel.largest(discretisation.comm, np.abs(np.hstack([*forces])))
            )
            if model.regions:
                inside = np.zeros(discretisation.cell_count)
                inside[regions.cells[medium.name]] = 1
                self._shares[medium.name] = discretisation.cellwise(inside)

    def _bulk(self, medium: Medium) -> ufl.Form:
        values, test = self._values, self._tests[0]
        ahead, implicit, edges = self._ahead[0], self._implicit(0), self._edges
        correction, kind = medium.correction(self.equation.bounds), Slope.of(self._parameters)
        added = edges.added(correction, ahead, implicit - ahead, test, kind) if edges else 0
        if not self.equation.is_anisotropic:
            gradient = ufl.inner(ufl.grad(implicit), ufl.grad(test)) + added
        else:
            slope = edges.straight_slope(medium, correction, ahead) if edges else ufl.grad(ahead)
            flux, tensor, square, turning = self._anisotropic(medium, slope)
            values = values | turning
            gradient = ufl.inner(ufl.dot(tensor, ufl.grad(implicit - ahead)), ufl.grad(test))
            if edges:
                plain = ufl.inner(ufl.grad(ahead), ufl.grad(test))
                gradient += square * (plain + added)
                gradient += edges.turned(medium, correction, ahead, flux - square * slope, test)
            else:
                gradient += ufl.inner(flux, ufl.grad(test))
        factor = self._only_in(medium, _at_midpoint(medium.epsilon, self._mesh) ** 2)
        lumped = self._share * self._lumped(medium, self._material(medium), values)
        # One rule for both: FFCx would reuse φ at the midpoint of a second rule at the vertices.
        return (lumped + factor * gradient) * ufl.dx(metadata=_VERTICES)

    def _anisotropic(self, medium: Medium, ahead: Any) -> tuple[Any, Any, Any, dict[str, Any]]:
        """At that slope: the flux, the Hessian, a², and the values of the mobility's `Turning`."""
        axes = self._mesh.geometry.dim
        shape, slope = medium.shape(axes), {f"slope {x}": ahead[x] for x in range(axes)}
        cell = shape.terms([*map(variable, slope)], variable("steepest"))
        steepest = interface.steepest(medium, medium.epsilon, self._extent)
        values = slope | {"steepest": _at_midpoint(steepest, self._mesh)}
        lower = dict(zip(lower_triangle(axes), cell.tensor, strict=True))
        rows = [
            [to_ufl(lower[max(x, y), min(x, y)], **values) for y in range(axes)]
            for x in range(axes)
        ]
        tensor = (
            shape.bound * ufl.Identity(axes) if self._parameters.is_safe else ufl.as_matrix(rows)
        )
        flux = ufl.as_vector([to_ufl(part, **values) for part in cell.flux])
        turning = medium.turning.in_cell(cell.normal, cell.clarity)
        averaged = {name: to_ufl(graph, **values) for name, graph in turning.items()}
        return flux, tensor, to_ufl(cell.square, **values), averaged

    def _of_fields(self, tau: Any, start: Any) -> list[ufl.Form]:
        """Their equations, and their force on φ."""
        fields, dx, found = self.equation.fields, ufl.dx(metadata=_VERTICES), []
        hat = to_ufl(arithmetic.predictor(self._variant), **self._values)
        values, slope = self._values | {"phi": hat}, ufl.grad(self._ahead[0])
        lags = [u - own for u, own in zip(self._levels, [hat, *self._ahead[1:]], strict=True)]

        def linearised(graphs: terms.Terms) -> Any:
            own = {name: to_ufl(graph, **values) for name, graph in graphs.items()}
            rows = []
            for k, test in enumerate(self._tests):
                blocks = (
                    terms.block(own, k, j, self._parameters.theta, tau) for j in range(len(lags))
                )
                moved = sum(b * delta for b, delta in zip(blocks, self._deltas, strict=True))
                rows.append((moved - terms.rhs(own, k, lags)) * test)
            return sum(rows)

        for medium in self.equation.media:
            inside = linearised(graphs := terms.in_bulk(fields, self._material(medium)))
            for k, test in enumerate(self._tests[1:], 1):
                if "t" in (content := graphs[f"content {k}"]).variables:
                    first, last = (
                        to_ufl(content, **values | {"t": t}) for t in (start, start + tau)
                    )
                    inside += (last - first) / tau * test
            found.append(self._only_in(medium, self._share) * inside * dx)
        middle = _named(_centre(self._mesh))
        for k, field in enumerate(fields, 1):
            normal = slope / ufl.sqrt(ufl.inner(slope, slope) + self._flat**2)
            conductivity = ufl.max_value(to_ufl(field.conductivity, **values | middle), 0)
            trapped = to_ufl(field.antitrapping, **values) * self._deltas[0] / tau * normal
            flux = conductivity * ufl.grad(self._implicit(k)) + trapped
            found.append(ufl.inner(flux, ufl.grad(self._tests[k])) * dx)
            for name, graph in field.fluxes.items():
                if supplied := terms.supply(fields, k, graph):
                    found.append(linearised(supplied) * self._ds(name))
        return found

    def _implicit(self, k: int) -> Any:
        return self._levels[k] + self._parameters.theta * self._deltas[k]

    def _material(self, medium: Medium) -> Material:
        return material_of(medium, self.equation.conserve, medium.phase, lambda graph, _: graph)

    def _ds(self, name: str) -> ufl.Measure:
        if name not in self._walls:
            raise InputError(f"needs the measure of the boundary '{name}'", "walls")
        return self._walls[name](metadata=_VERTICES if self._mesh.topology.dim > 1 else {})

    def _wall(self, medium: Medium, name: str) -> ufl.Form:
        ds, key = self._ds(name), f"boundary.{name}.contact_angle"
        try:
            medium.require_isotropic(key)
            wall = medium.wall(key)
        except InputError:
            if medium.name not in self._shares or self._integral(self._shares[medium.name] * ds):
                raise
            return ufl.Form([])  # a region that the wall does not touch may have any potential
        strength, height = self.equation.wall_strengths[name], medium.relative_height()
        values = self._values | {"s1": np.sign(strength) * wall.max_curvature}
        epsilon = _at_midpoint(medium.epsilon, self._mesh)
        values["weight"] = strength * epsilon * to_ufl(height**0.5, **values)
        # A step needs no energy.
        material = flat_beyond(
            self.equation.bounds,
            *map(of_phi, (constant(0), wall.slope_graph, wall.curvature_graph)),
        )
        return self._lumped(medium, material, values) * ds

    def _lumped(self, medium: Medium, material: Material, values: dict[str, Any]) -> Any:
        """A patch's part of the system in `schemes.py`, times the test function."""
        sums = {"drag": constant(0)} | arithmetic.step_terms(material, self._variant).stores
        system = arithmetic.system(sums, "source" in values).stores
        diagonal, rhs = (self._only_in(medium, to_ufl(g, **values)) for g in system.values())
        return (diagonal * self._deltas[0] - rhs) * self._tests[0]

    def _integral(self, form: ufl.Form) -> float:
        comm = lifetime.comm_of(self._mesh)
        return parallel.total(comm, dolfinx.fem.assemble_scalar(compile_form(form, comm)))

    def _only_in(self, medium: Medium, factor: Any) -> Any:
        share = self._shares.get(medium.name)
        return factor if share is None else ufl.conditional(ufl.gt(share, 0), factor, 0)


def _require_formula(graph: Node, key: str) -> Node:
    if has_calls(graph):
        raise InputError("this Python function cannot be written in UFL; give a formula", key)
    return graph


def _parts(function: Any) -> list[Any]:
    return [*ufl.split(function)] if function.ufl_shape else [function]


def _named(point: Any) -> dict[str, Any]:
    return dict(zip("xyz", [*point, 0, 0], strict=False))


def _centre(mesh: dolfinx.mesh.Mesh) -> Any:
    """The midpoint of the cell."""
    corners = ufl.geometry.CellVertices(mesh)
    return sum(corners[k, :] for k in range(corners.ufl_shape[0])) / corners.ufl_shape[0]


def _at_midpoint(graph: Node, mesh: dolfinx.mesh.Mesh) -> Any:
    """Its value at the midpoint of the cell, from any point of that cell."""
    middle, x = _centre(mesh), ufl.SpatialCoordinate(mesh)
    values, names = _named(middle), dict[str, Node]()
    for name in live_names([graph]):
        # Within a cell a function is a polynomial, which its Taylor series gives exactly.
        derivative = total = name.function
        degree = derivative.ufl_element().embedded_superdegree if hasattr(total, "x") else 0
        for order in range(1, degree + 1):
            term = derivative = ufl.grad(derivative)
            for _ in range(order):
                term = ufl.dot(term, middle - x)
            total = total + term / math.factorial(order)
        names[name], values[f"middle of {name}"] = variable(f"middle of {name}"), total
    return to_ufl(substitute(graph, names), **values)
