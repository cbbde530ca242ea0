"""The equation at the nodes of one mesh: the system of a step, its error, and the energy."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ...errors import RunError
from ...formula.evaluation import Batch
from ...formula.formula import fields_in, live_names
from ...formula.functions import PhiFunction, samples
from ...formula.graph import Node, has_calls
from ...formula.kernel import Kernel, Outputs
from ...linalg.pattern import Pattern
from ...linalg.system import NO_ENTRIES, System
from ...mesh.cells import Cells
from ...mesh.discretisation import Discretisation
from ...mesh.regions import ALL, Regions, Selection
from ...runtime import parallel
from ...stepping.bounds import Bounds, outside
from ...stepping.control.protocol import just_before
from ...stepping.levels import Levels, change_weights
from ...stepping.protocols import Fields
from ...stepping.sampler import Sampler
from ...stepping.schemes import Parameters
from ...stepping.traits import Data, Rates
from . import arithmetic
from .arithmetic import PLAIN, Variant
from .bulk import Bulk, cell_epsilons
from .dirichlet import Dirichlet
from .equation import AllenCahn, Equation
from .medium import KEYS, Survey
from .patches import Sweep
from .source import source_of
from .walls import Walls

_FROZEN = 1e-100  # of the largest mobility; a node with less moves by its source alone
_EPS = float(np.finfo(float).eps)
_NUDGE = 1e-6  # of the span of the bounds, for a difference quotient


def levels_of(fields: Fields) -> Levels:
    return cast(Levels, fields["phi"])


class Forces(NamedTuple):
    """The `arithmetic.state_terms` of all patches, at each node."""

    force: np.ndarray
    stabiliser: np.ndarray
    drag: np.ndarray


class NodalEquation:
    """It holds no state of a run. All ranks call its methods.

    A failure is on one rank alone, unless the method says that it is collective.

    Args:
        model: The model.
        discretisation: The mesh.
        safeguards: The scheme's.
        bounds: The first of the run, if they were found on another mesh or from other values.
        further_survey: That of another mesh, whose sites count as well.
        ranges: As in a `Survey`.

    Attributes:
        bounds, degenerate: Those that φ is held in now, and whether the mobility is zero at each.
        corrections: That of each medium, in the corrected space.
        patches: The regions and the walls.
        values: The variables of `arithmetic` that belong to no patch and no step. A stepper adds
            the fields, and the averages of a `Turning`, for the calls that follow.
        epsilons: In each cell, or the one number that they are.
        shapes: The `Anisotropy` of each medium, unless the model is isotropic.
        is_coupled: Whether the energy names a field.
        is_fed: Whether a field can raise the energy.
        gap: Between the wells.
        is_plain: Whether the matrix of every step is K and a diagonal.
        is_s1_always_safe: Whether DsBE with `s1` is the safe step at any time.
    """

    _time: float | None

    def __init__(
        self,
        model: AllenCahn,
        discretisation: Discretisation,
        safeguards: bool,
        bounds: tuple[float, float] | None = None,
        further_survey: Survey | None = None,
        ranges: Mapping[str, Bounds] | None = None,
    ) -> None:
        self.discretisation = discretisation
        regions = Regions(discretisation, [str(name) for name in model.regions])
        self.sampler = sampler = Sampler(discretisation, regions)
        geometry = discretisation.domain.mesh.geometry
        self.survey = survey = Survey(sampler.sites, ranges or {}, geometry.dim)
        if further := further_survey:
            survey = survey._replace(sites=lambda *of: sampler.sites(*of) + further.sites(*of))
        self.equation = equation = Equation(model, survey, bounds)
        self.shapes = [m.shape(geometry.dim) for m in equation.media if equation.is_anisotropic]
        epsilons = cell_epsilons(equation, sampler)
        self.epsilons: Any = epsilons
        if isinstance(epsilons, np.ndarray):
            self.stiffness, self.diffusion = discretisation.weighted_stiffness(epsilons**2), 1.0
        else:
            self.stiffness, self.diffusion = discretisation.stiffness, epsilons**2
        self.dirichlet = Dirichlet(equation.fixed_values, equation.bounds, discretisation)
        self.source = source_of(equation, sampler)
        self._walls = walls = Walls(equation, sampler, epsilons)
        energy = [graph for m in equation.media for graph in (m.potential.node, m.force)]
        self.has_timed_energy = any("t" in graph.variables for graph in energy)
        self._is_driven = any(m.is_driven or fields_in(m.force.variables) for m in equation.media)
        mobilities = [medium.mobility.node for medium in equation.media]
        self.has_changing_mobility = bool(live_names(mobilities)) or any(
            "t" in graph.variables or fields_in(graph.variables) for graph in mobilities
        )
        self._make_patches()
        stiffening = max((shape.bound for shape in self.shapes), default=1.0)
        self._stiffest = stiffening * self.diffusion * self.stiffness.stiffest + walls.stiffest
        self.is_plain = not (equation.fields or self.shapes or discretisation.is_corrected)
        self.is_s1_always_safe = (
            self.is_plain
            and not equation.conserve
            and all(
                medium.force.op == "number" and not medium.is_driven for medium in equation.media
            )
        )
        self.gap = equation.media[0].wells[1] - equation.media[0].wells[0]
        # Where a source is free to carry φ past the bounds, cutting off would change the equation.
        self._is_cut_off = safeguards or (self.source is None and equation.conserve != "mass")
        self._stiffening = stiffening
        self.values: dict[str, Any] = {
            "mass": discretisation.mass,
            "diffusion": self.diffusion * self.stiffness.scale,
            "least_mobility": max(_FROZEN * (equation.max_mobility or 1), 1e-250),
            "middle": sum(equation.bounds) / 2,
            "nudge": _NUDGE * equation.span,
        }
        self.set_bounds(equation.bounds)

    def set_bounds(self, bounds: Bounds) -> None:
        """Those of the equation, or wider ones; and all that follows from them. Collective."""
        equation, self.bounds = self.equation, bounds
        is_corrected = self.discretisation.is_corrected
        self.corrections = [m.correction(bounds) for m in equation.media if is_corrected]
        self.degenerate = tuple(
            is_zero and bound == own
            for is_zero, bound, own in zip(
                equation.degenerate, bounds, equation.bounds, strict=True
            )
        )
        with parallel.together(self.discretisation.comm):
            self.set_time(0.0)
        self.s1 = max(map(self._first_s1, (0, 1) if equation.fields else (0,)))
        self.reaction = equation.max_mobility * self.s1  # the fastest rate without diffusion
        lower, upper = bounds if self._is_cut_off else (-np.inf, np.inf)
        amplitude = max(map(abs, bounds))
        self.values |= {
            "lower": lower,
            "upper": upper,
            "least_growth": max(1e-9 * self.reaction, 1e-50),
            "rounding": 16 * _EPS * self.s1 * amplitude,
        }
        # The rounding error of the energy follows the size of its terms, and not of their sum.
        magnitude = max(medium.magnitude for medium in equation.media)
        # Those of the corrected space are differences of φ, which do not cancel.
        trace = self.stiffness.trace / (32 if any(own.beta for own in self.corrections) else 1)
        self.energy_rounding = _EPS * (
            self._stiffening * self.diffusion * trace * amplitude**2
            + self.discretisation.measure * (magnitude + self.s1 * amplitude**2)
            + self._walls.magnitude
        )

    @property
    def imposed(self) -> list[tuple[Selection, Node]]:
        """What φ is made to be at some nodes: by fixed values, or by a manufactured source."""
        exact = self.equation.exact
        own = [(ALL, exact.node)] if exact and self.equation.manufactured else []
        return [*self.dirichlet.graphs, *own]

    @functools.cached_property
    def cells(self) -> Cells:
        """Sorted by their media. Collective."""
        groups = np.zeros(self.discretisation.cell_count, np.int32)
        for number, medium in enumerate(self.equation.media[1:], 1):
            groups[self.sampler.regions.cells[medium.name]] = number
        return Cells(self.discretisation, groups)

    @functools.cached_property
    def pattern(self) -> Pattern:
        """Collective."""
        return Pattern(self.cells)

    @functools.cached_property
    def is_free(self) -> np.ndarray:
        """Which nodes have no fixed value."""
        return np.isin(np.arange(len(self.discretisation.mass)), self.dirichlet.nodes, invert=True)

    @functools.cached_property
    def box(self) -> np.ndarray:
        """The two ends of the mesh along each axis. Collective."""
        mesh = self.discretisation
        return np.transpose(parallel.extent(mesh.comm, mesh.domain.mesh.geometry.x))

    def reread(self, t: float) -> set[str]:
        """Read the user's functions anew, and say which coefficients have changed. Collective."""
        media, names = self.equation.media, self.sampler.reread()
        if traced := [f for m in media for f in (m.potential, m.mobility) if f.is_traced]:
            self._follow(traced, t)
        if not names:
            return names
        self._time = None
        keyed = (pair for medium in media for pair in zip(KEYS, medium.graphs, strict=True))
        return {key for key, graph in keyed if not names.isdisjoint(graph.variables)}

    def set_time(self, t: float) -> None:
        """The time of the coefficients, for the calls that follow."""
        if self._time is None or (self._has_timed_coefficient and t != self._time):
            self._time = None
            for bulk in self._bulks:
                bulk.set_time(t)
            self._time = t

    def safe_s1(self, multiplier: float) -> float:
        """A bound on the energy density's curvature, as time and fields are set. Collective."""
        if self.equation.conserve != "volume":
            multiplier = 0.0
        bounds = [b.medium.safe_s1(b.strongest_force() + abs(multiplier)) for b in self._bulks]
        is_known = self.bounds == self.equation.bounds and not self._is_driven
        for phi in () if is_known else samples(self.bounds)[::256]:
            sweep = self._sweep(arithmetic.curvature_terms, arithmetic.nothing_more)
            values = {"phi": phi, "multiplier": multiplier}
            bounds.append(sweep(self.values | values)["curvature"])
        return parallel.largest(self.discretisation.comm, np.array(bounds))

    def rate(self, s1: float) -> float:
        """M* (S1 + ε² Λ), the fastest that anything changes on this mesh."""
        return self.equation.max_mobility * (s1 + self._stiffest)

    def assemble(
        self,
        parameters: Parameters,
        levels: Levels,
        k_phi: np.ndarray,
        source: np.ndarray | None,
        buffers: Sequence[np.ndarray],
    ) -> System:
        """The system of `schemes.py`, in these arrays. Where M = 0, it prescribes δ."""
        a, theta, s1 = parameters.a, parameters.theta, parameters.s1 or 0
        diagonal, rhs, x = buffers
        lightest = a + self.equation.max_mobility * theta * s1
        condition = (a + theta * self.rate(s1)) / lightest
        values = self._of_step(parameters, levels)
        values |= {"k_phi": k_phi, "source": source, "diagonal": diagonal, "rhs": rhs}
        variant = Variant.of(parameters)
        found = self._sweep(arithmetic.step_terms, arithmetic.system, variant, source is not None)(
            values
        )
        frozen, least = NO_ENTRIES, self.values["least_mobility"]
        if not (-found["immobility"] > least and math.isfinite(found["mobility_sum"])):
            if not -found["immobility"] >= 0 or not math.isfinite(found["mobility_sum"]):
                self._require_valid_mobility(variant, values)
            mass = self.discretisation.mass
            frozen = np.flatnonzero(diagonal > 1e-10 * a * mass / least)
            diagonal[frozen] = a * mass[frozen] / (self.equation.max_mobility or 1)
            rhs[frozen] = 0
            x[frozen] = 0 if source is None else source[frozen] / a
        if not math.isfinite(found["rhs_sum"]):
            raise RunError(
                "the potential's derivative is not finite at a value that phi has reached"
            )
        return System(theta * self.diffusion, diagonal, rhs, x, frozen, condition)

    def advance(
        self, levels: Levels, delta: np.ndarray, fixed_values: np.ndarray
    ) -> dict[str, float]:
        """Set the trial level to φ + δ. Returns this rank's `squares` of δ, and its `overshoot`."""
        new, (lower, upper) = levels[-1], self.bounds
        found = self._sweep(None, arithmetic.advance)(
            {"phi": levels[0], "delta": delta, "new": new}
        )
        if len(fixed_values):
            new[self.dirichlet.nodes] = fixed_values  # the sum can round past a bound
            found |= {"max": new.max(), "-min": -new.min()}
        return found | {"overshoot": max(lower + found["-min"], found["max"] - upper, 0)}

    def measures(self, phi: np.ndarray, k_phi: np.ndarray, own: float | None) -> dict[str, float]:
        """This rank's share of `energy`, `integral`, `volume`, `max` and `-min`.

        `own` is the gradient energy, as `Gradient.force` returns it.
        """
        sweep = self._sweep(arithmetic.energy_terms, arithmetic.measures)
        found = sweep(self.values | {"phi": phi, "k_phi": k_phi})
        own = found["gradient"] / 2 if own is None else own
        return found | {"energy": self.values["diffusion"] * own + found["bulk_energy"]}

    def constraint_gradient(
        self, parameters: Parameters, levels: Levels, out: np.ndarray, phi: Any = None
    ) -> None:
        """m h′ at the predictor, or at `phi` if that is given."""
        values, variant = self._of_step(parameters, levels), Variant.of(parameters)
        if phi is not None:
            values["phi"], variant = phi, PLAIN
        self._sweep(arithmetic.constraint_terms, arithmetic.constraint_gradient, variant)(
            values | {"result": out}
        )

    def conserved(
        self, phi: np.ndarray, delta: np.ndarray, shift: float, response: np.ndarray, limits: Any
    ) -> dict[str, float]:
        """This rank's share of `arithmetic.conserved_terms`."""
        values = {"phi": phi, "delta": delta, "shift": shift, "response": response}
        key = "conserved", np.ndim(limits[0])
        sweep = self._sweep(arithmetic.conserved_terms, arithmetic.nothing_more, key=key)
        return sweep(values | {"lower": limits[0], "upper": limits[1]})

    def velocity(self, phi: np.ndarray, k_phi: np.ndarray, t: float, multiplier: float) -> Any:
        """φ_t by the equation, which is zero on the nodes with a fixed value."""
        self.set_time(t)
        result = np.empty_like(phi)
        values = {"phi": phi, "k_phi": k_phi, "s1": 0.0, "multiplier": multiplier, "result": result}
        self._sweep(arithmetic.step_terms, arithmetic.velocity, PLAIN)(self.values | values)
        result[self.dirichlet.nodes] = 0
        return result

    def forces(self, phi: np.ndarray, t: float, multiplier: float) -> Forces:
        """All that acts on φ but diffusion and the source. Collective."""
        found = {f"{name} result": np.empty_like(phi) for name in Forces._fields}
        with parallel.together(self.discretisation.comm):
            self.set_time(t)
            sweep = self._sweep(arithmetic.state_terms, arithmetic.plain_sums)
            sweep(self.values | found | {"phi": phi, "multiplier": multiplier})
        return Forces(*found.values())

    def at_rest(self, fields: Fields) -> dict[str, Any]:
        """`values` with the current level of each field, and the mobility of a uniform φ."""
        found: dict[str, Any] = {
            f.variable: cast(Levels, fields[f.name])[0] for f in self.equation.fields
        }
        for medium in self.equation.media:
            found |= medium.turning.uniform
        return self.values | found

    def local_rates(self, fields: Fields, t: float, multiplier: float) -> Rates:
        """`arithmetic.rates` with the source. A node with a fixed value has no rate. Collective."""
        phi = levels_of(fields)[0]
        self._walls.spread_out()
        found = {name: np.empty_like(phi) for name in ("rate", "growth", "is_unstable")}
        with parallel.together(self.discretisation.comm):
            if len(self.dirichlet.nodes):
                phi = phi.copy()
                phi[self.dirichlet.nodes] = self.dirichlet.values(t)
            self.set_time(t)
            values = self.at_rest(fields) | found | {"phi": phi, "multiplier": multiplier}
            self._sweep(arithmetic.rate_terms, arithmetic.rates)(values)
            if self.source is not None:
                found["rate"] += self.source.at(t)
        found["rate"][self.dirichlet.nodes] = 0
        return Rates(phi, **found)

    def error(
        self,
        parameters: Parameters,
        levels: Levels,
        k_phi: np.ndarray,
        span: tuple[float, float],
        taus: tuple[float, ...],
    ) -> dict[str, float]:
        """This rank's share of `arithmetic.error`, for the trial level. `span` is t and τ."""
        t, tau = span
        values = self._of_step(parameters, levels) | {"new": levels[-1], "tau": tau}
        values["past_1"], values["past_2"] = change_weights(tau, taus)
        # The levels cannot show a jump in a source or coefficient after the time it was taken at.
        rates: list[Any] = (
            [self.source.at] if self.source is not None and self.source.depends_on_time else []
        )
        if self._has_timed_coefficient:
            rates.append(lambda at: self.velocity(levels[0], k_phi, at, parameters.multiplier))
        if parameters.carried is not None:  # it takes them at its end
            rates = []
        if rates:
            with np.errstate(all="ignore"):  # what the midpoint rule misses, by Simpson's
                bend = sum(r(t) - 2 * r(t + tau / 2) + r(just_before(t + tau, tau)) for r in rates)
                values["unseen"] = np.nan_to_num(tau / 6 * np.abs(bend), posinf=0)
        self.set_time(t + parameters.theta * tau)
        variant = Variant.of(parameters)
        return self._sweep(arithmetic.error_terms, arithmetic.error, variant, bool(rates))(values)

    def _first_s1(self, end: int) -> float:
        """With each field at that end of its first range. Collective."""
        ranges = self.survey.ranges.items()
        self.values |= {k: np.full_like(self.discretisation.mass, ends[end]) for k, ends in ranges}
        return self.safe_s1(0.0)

    def _follow(self, traced: list[PhiFunction], t: float) -> None:
        """A function may have changed on some ranks only. Collective."""
        mine = [function.has_left_its_graph(t) for function in traced]
        flags = parallel.reduce(self.discretisation.comm, mine)[0]
        changed = [function for function, flag in zip(traced, flags, strict=True) if flag]
        if any(function.key == "potential" for function in changed):
            raise RunError(
                "potential: the Python function has changed; let it vary through a Formula that "
                "names a DOLFINx Constant or Function"
            )
        for function in changed:
            function.untrace()
        if changed:
            self._make_patches()

    def _make_patches(self) -> None:
        equation = self.equation
        self._bulks = [Bulk(m, equation.conserve, self.sampler) for m in equation.media]
        self.patches = [*(bulk.patch for bulk in self._bulks), *self._walls.patches]
        self._sweeps: dict[Any, Kernel] = {}
        self._time = None
        self._has_timed_coefficient = any(bulk.depends_on_time for bulk in self._bulks)
        functions = [f for m in equation.media for f in (m.potential, m.mobility)]
        energy = [g for m in equation.media for g in (m.epsilon, m.potential.node, m.force)]
        fixed = [graph for _, graph in self.dirichlet.graphs]
        data = [*energy, *(f.node for f in functions), *fixed]
        data += [self.source.graph] if self.source else []
        data += [graph for field in equation.fields for graph in field.graphs]
        timed = tuple(graph for graph in data if "t" in graph.variables)
        is_edited = bool(live_names(data)) or any(f.is_traced for f in functions)
        is_forced = self.source is not None or not self.dirichlet.steady or self.has_timed_energy
        named = {name for graph in energy for name in graph.variables}
        self.is_coupled = bool(fields_in(named))
        self.is_fed = any(field.feeds_energy(named) for field in equation.fields)
        self.data = Data(
            varies_in_space=varies_in_space(data),
            energy_varies_in_space=varies_in_space(energy),
            is_sampled=is_sampled(data),
            timed=timed,
            imposed=(
                *fixed,
                *(graph for field in equation.fields for graph in field.imposed(energy)),
            ),
            is_opaque=any(has_calls(graph, "t") for graph in timed)
            or (bool(live_names(data)) and (is_forced or bool(timed))),
            may_change=bool(timed) or is_edited,
            may_turn_unstable=self.has_timed_energy or bool(fields_in(named)),
            may_gain_energy=is_forced or self.is_fed,
            has_outside_input=is_forced or bool(timed),
        )

    def _of_step(self, parameters: Parameters, levels: Levels) -> dict[str, Any]:
        values = self.values | {"phi": levels[0], "previous": levels[1], "older": levels[2]}
        values["bend_1"], values["bend_2"] = parameters.bend or (None, None)
        return values | parameters._asdict()

    def _sweep(
        self,
        terms: Callable[..., Outputs] | None,
        finish: Callable[..., Outputs],
        variant: Variant | None = None,
        *options: Any,
        key: Any = None,
    ) -> Kernel:
        key = key or (finish, variant, options)
        if key not in self._sweeps:
            size = self.discretisation.numbering.size
            if terms is not None and variant is not None:
                terms = functools.partial(terms, variant=variant)
            sweep: Sweep[arithmetic.Material] = Sweep(
                size,
                self.patches if terms else (),
                terms or (lambda material: Outputs()),
                lambda sums: finish(sums, *options),
            )
            self._sweeps[key] = parallel.FirstTogether(self.discretisation.comm, sweep)
        return self._sweeps[key]

    def _require_valid_mobility(self, variant: Variant, values: dict[str, Any]) -> None:
        equation, ahead = self.equation, arithmetic.mobility_predictor(variant)
        for patch in self.patches:
            if patch.material.mobility is not None:
                roots = [ahead, patch.material.mobility(ahead)]
                inputs = patch.gathered(values, ahead.variables | roots[1].variables)
                with np.errstate(all="ignore"):
                    phi, mobility = np.broadcast_arrays(*Batch(roots)(inputs))
                # Outside the bounds, where only the bare scheme goes, an invalid one counts as 0.
                invalid = ~(mobility >= -1e-14 * equation.max_mobility) & ~outside(phi, self.bounds)
                if invalid.any():
                    raise RunError(
                        f"the mobility is negative or not finite: M({phi[invalid][0]:.9g}) = "
                        f"{mobility[invalid][0]:g}"
                    )


def varies_in_space(graphs: Sequence[Node]) -> bool:
    return is_sampled(graphs) or any(not graph.variables.isdisjoint("xyz") for graph in graphs)


def is_sampled(graphs: Sequence[Node]) -> bool:
    """Whether they vary in space through a Python or DOLFINx function."""
    has_function = any(hasattr(name.function, "x") for name in live_names(graphs))
    return has_function or any(has_calls(graph, "x") for graph in graphs)
