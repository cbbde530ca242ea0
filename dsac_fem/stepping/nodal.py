"""The equation at the nodes of one mesh: the system of a step, its error, and the energy."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import RunError
from ..formula.evaluation import Batch
from ..formula.kernel import Outputs
from ..linalg.linear import LinearSolver
from ..mesh.discretisation import Discretisation
from ..model.equation import Equation
from . import arithmetic
from .arithmetic import Material, Variant
from .dirichlet import Dirichlet
from .levels import Levels, change_weights
from .patches import Patch, Sweep
from .schemes import Coefficients
from .source import source_of
from .walls import Walls

_FROZEN = 1e-100  # of the largest mobility; a node with less moves by its source alone
_EPS = float(np.finfo(float).eps)
_NONE = np.empty(0, dtype=np.intp)


class NodalEquation:
    """It holds no state of a run. Building it is collective, and its methods are not."""

    def __init__(
        self, equation: Equation, discretisation: Discretisation, safeguards: bool
    ) -> None:
        self.equation, self.discretisation = equation, discretisation
        self.stiffness, self.diffusion = discretisation.stiffness, equation.epsilon**2
        self.dirichlet = Dirichlet(equation, discretisation)
        self.source = source_of(equation, discretisation)
        self.is_forced = self.source is not None or not self.dirichlet.steady
        potential, walls = equation.potential, Walls(equation, discretisation)
        self._patches = [self._bulk(), *walls.patches]
        self._stiffest = self.diffusion * discretisation.stiffest + walls.stiffest
        self._sweeps: dict[Any, Sweep] = {}

        # Where a source is free to carry φ past the bounds, cutting off would change the equation.
        is_bounded = safeguards or self.source is None
        lower, upper = equation.bounds if is_bounded else (-np.inf, np.inf)
        amplitude = max(map(abs, equation.bounds))
        self._values: dict[str, Any] = {
            "mass": discretisation.mass,
            "diffusion": self.diffusion,
            "lower": lower,
            "upper": upper,
            "well": equation.phases[0],
            "per_gap": 1 / (equation.phases[1] - equation.phases[0]),
            "least_mobility": max(_FROZEN * (equation.max_mobility or 1), 1e-250),
            "rounding": 16 * _EPS * potential.max_curvature * amplitude,
        }
        # The rounding error of the energy follows the size of its terms, and not of their sum.
        self.energy_rounding = _EPS * (
            self.diffusion * discretisation.trace * amplitude**2
            + discretisation.measure
            * (potential.magnitude + potential.max_curvature * amplitude**2)
            + walls.magnitude
        )

    def rate(self, s1: float) -> float:
        """M* (S1 + ε² Λ), the fastest that anything changes on this mesh."""
        return self.equation.max_mobility * (s1 + self._stiffest)

    def assemble(
        self,
        coefficients: Coefficients,
        levels: Levels,
        k_phi: np.ndarray,
        source: np.ndarray | None,
        system: LinearSolver,
    ) -> np.ndarray:
        """Fill in the system of `schemes.py`. Returns the nodes where M = 0, whose δ it sets."""
        self._follow_python_functions()
        a, theta, s1 = coefficients.a, coefficients.theta, coefficients.s1 or 0
        system.weight = theta * self.diffusion
        lightest = a + self.equation.max_mobility * theta * s1
        system.condition = (a + theta * self.rate(s1)) / lightest
        values = self._of_step(coefficients, levels)
        values |= {"k_phi": k_phi, "source": source, "diagonal": system.diagonal, "rhs": system.rhs}
        variant = _variant(coefficients)
        found = self._sweep(arithmetic.step_terms, arithmetic.system, variant, source is not None)(
            values
        )
        frozen, least = _NONE, self._values["least_mobility"]
        if not (-found["immobility"] > least and math.isfinite(found["mobility_sum"])):
            if not -found["immobility"] >= 0 or not math.isfinite(found["mobility_sum"]):
                self._require_valid_mobility(variant, values)
            mass = self.discretisation.mass
            frozen = np.flatnonzero(system.diagonal > 1e-10 * a * mass / least)
            system.diagonal[frozen] = a * mass[frozen] / (self.equation.max_mobility or 1)
            system.rhs[frozen] = 0
            system.x[frozen] = 0 if source is None else source[frozen] / a
        if not math.isfinite(found["rhs_sum"]):
            raise RunError(
                "the potential's derivative is not finite at a value that phi has reached"
            )
        return frozen

    def advance(self, levels: Levels, delta: np.ndarray) -> dict[str, float]:
        """Set the trial level to φ + δ."""
        sweep = self._sweep(None, lambda sums: arithmetic.advance(), key="advance")
        return sweep({"phi": levels[0], "delta": delta, "new": levels[-1]})

    def measures(self, phi: np.ndarray, k_phi: np.ndarray) -> dict[str, float]:
        """This rank's share of `energy`, `integral`, `volume`, `max` and `-min`."""
        sweep = self._sweep(arithmetic.energy_terms, arithmetic.measures)
        found = sweep(self._values | {"phi": phi, "k_phi": k_phi})
        return found | {"energy": self.diffusion / 2 * found["gradient"] + found["bulk_energy"]}

    def error(
        self, coefficients: Coefficients, levels: Levels, t: float, tau: float, degree: int
    ) -> dict[str, float]:
        """This rank's share of `arithmetic.error`, for the trial level."""
        values = self._of_step(coefficients, levels) | {"new": levels[-1], "tau": tau}
        values["past_1"], values["past_2"] = change_weights(tau, levels.taus[:degree])
        # The levels cannot show a jump in the source that falls after the time it was taken at.
        if self.source is not None and self.source.moves:
            values["source_bend"] = self.source.bend(t, tau)
        variant = _variant(coefficients)
        return self._sweep(
            arithmetic.error_terms, arithmetic.error, variant, "source_bend" in values
        )(values)

    def _bulk(self) -> Patch:
        potential = self.equation.potential
        functions = potential.value, potential.slope, potential.curvature, self.equation.mobility
        parts = [function.symbolic(f"number {k}") for k, function in enumerate(functions)]
        values: dict[str, Any] = {name: v for _, numbers in parts for name, v in numbers.items()}
        material = Material(*(function for function, _ in parts))
        return Patch(material, None, values | {"weight": self.discretisation.mass})

    def _follow_python_functions(self) -> None:
        if self.equation.potential.value.has_left_its_graph():
            raise RunError("potential: the function has changed since the simulation was built")
        if self.equation.mobility.has_left_its_graph():
            self._patches[0], self._sweeps = self._bulk(), {}

    def _of_step(self, coefficients: Coefficients, levels: Levels) -> dict[str, Any]:
        values = self._values | {"phi": levels[0], "previous": levels[1], "older": levels[2]}
        values["bend_1"], values["bend_2"] = coefficients.bend or (None, None)
        return values | vars(coefficients)

    def _sweep(
        self,
        terms: Callable[..., Outputs] | None,
        finish: Callable[..., Outputs],
        variant: Variant | None = None,
        *options: Any,
        key: Any = None,
    ) -> Sweep:
        key = key or (finish, variant, options)
        if key not in self._sweeps:
            size = self.discretisation.numbering.size
            if terms is not None and variant is not None:
                terms = functools.partial(terms, variant=variant)
            self._sweeps[key] = Sweep(
                size,
                self._patches if terms else (),
                terms or (lambda material: Outputs()),
                lambda sums: finish(sums, *options),
            )
        return self._sweeps[key]

    def _require_valid_mobility(self, variant: Variant, values: dict[str, Any]) -> None:
        equation, ahead = self.equation, arithmetic.mobility_predictor(variant)
        for patch in self._patches:
            if patch.material.mobility is not None:
                roots = [ahead, patch.material.mobility(ahead)]
                inputs = patch.gathered(values, ahead.variables | roots[1].variables)
                with np.errstate(all="ignore"):
                    phi, mobility = np.broadcast_arrays(*Batch(roots)(inputs))
                # Outside the bounds, where only the bare scheme goes, an invalid one counts as 0.
                invalid = ~(mobility >= -equation.mobility_rounding) & ~equation.outside(phi)
                if invalid.any():
                    raise RunError(
                        f"the mobility is negative or not finite: M({phi[invalid][0]:.9g}) = "
                        f"{mobility[invalid][0]:g}"
                    )


def _variant(coefficients: Coefficients) -> Variant:
    return Variant(
        coefficients.lead is not None, coefficients.bend is not None, coefficients.s1 is None
    )
