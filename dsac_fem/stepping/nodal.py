"""The model at the nodes of a mesh: the linear system of a step, and the energy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError, RunError
from ..linalg.linear import LinearSolver
from ..mesh.discretisation import Discretisation
from ..mesh.transfer import function_reader
from ..model.equation import Equation
from ..runtime import parallel
from .dirichlet import Dirichlet, Walls
from .levels import Levels
from .schemes import Coefficients

_BLOCK = 32_768  # nodes at a time, so that NumPy's temporaries stay in the cache
_FROZEN = 1e-100  # of the largest mobility; a node with less moves by its source alone
_EPS = float(np.finfo(float).eps)


class NodalEquation:
    def __init__(
        self, equation: Equation, discretisation: Discretisation, safeguards: bool
    ) -> None:
        self.equation, self.discretisation = equation, discretisation
        size = discretisation.numbering.size
        self._blocks = [slice(start, start + _BLOCK) for start in range(0, size, _BLOCK)]
        self.fixed = Dirichlet(equation, discretisation)
        self.walls = Walls(equation, discretisation)
        self._source_moves = False
        self.source = self._source_at_nodes()
        # Where a source is free to carry φ past the bounds, cutting off would change the equation.
        is_bounded = safeguards or self.source is None
        self._cut_off = equation.bounds if is_bounded else (-np.inf, np.inf)

        # The rounding error of the energy follows the size of its terms, and not of their sum.
        amplitude = max(map(abs, equation.bounds))
        self.energy_rounding = _EPS * (
            equation.epsilon**2 * discretisation.trace * amplitude**2
            + discretisation.measure
            * (equation.potential.magnitude + equation.potential.max_curvature * amplitude**2)
            + self.walls.magnitude
        )

    def rate(self, s1: float) -> float:
        """M* (S1 + ε² Λ), the fastest that anything changes on this mesh."""
        stiffest = self.equation.epsilon**2 * self.discretisation.stiffest
        return self.equation.max_mobility * (s1 + stiffest + self.walls.stiffest)

    def assemble(
        self,
        step: Coefficients,
        levels: Levels,
        stiffness_phi: np.ndarray,
        source: np.ndarray | None,
        system: LinearSolver,
    ) -> np.ndarray:
        """Fill in the system of `schemes.py`. Returns the nodes where M = 0, whose δ it sets."""
        equation, phi, previous = self.equation, levels[0], levels[1]
        system.weight = step.theta * equation.epsilon**2
        lightest = step.a + equation.max_mobility * step.theta * (step.s1 or 0)
        system.condition = (step.a + step.theta * self.rate(step.s1 or 0)) / lightest
        frozen = [np.empty(0, dtype=np.intp)]
        for block in self._blocks:
            mass = self.discretisation.mass[block]
            phi_hat = ahead = step.predictor(phi[block], previous[block], self._cut_off)
            if step.bend is not None:
                last, before = phi[block] - previous[block], previous[block] - levels[2][block]
                ahead = phi[block] + step.bend[0] * last + step.bend[1] * before
                ahead = ahead.clip(*self._cut_off)
            mobility = equation.mobility(ahead)
            if not mobility.min() > _FROZEN * equation.max_mobility:
                mobility, at_zero = self._without_zeros(mobility, ahead)
                frozen.append(block.start + at_zero)
            s1 = step.stabiliser(equation.potential.curvature, phi_hat)
            force = step.stabilised(equation.potential.slope(phi_hat), s1, phi[block], phi_hat)
            if source is not None:
                force = force - source[block] / mobility
            np.multiply(mass, step.a / mobility + step.theta * s1, out=system.diagonal[block])
            np.subtract(
                -(equation.epsilon**2) * stiffness_phi[block], mass * force, out=system.rhs[block]
            )
        self.walls.add_to(step, phi, previous, system)
        if not np.isfinite(system.rhs.sum()):
            raise RunError(
                "the potential's derivative is not finite at a value that phi has reached"
            )
        nodes = np.concatenate(frozen)
        system.x[nodes] = 0 if source is None else source[nodes] / step.a
        return nodes

    def lag(self, step: Coefficients, tau: float, levels: Levels) -> tuple[list[float], ...]:
        """What the stabilisers did to the trial level, on this rank.

        The defect is the force in the step less the true one. Returns its work and the step's
        dissipation, to be summed; then the most that it held a node back, and the largest change.
        """
        equation, potential = self.equation, self.equation.potential
        at_walls = self.walls.defect(step, levels[0], levels[1], levels[-1])
        # F′ is known no better than this, which a step of 1e12 would make much of.
        rounding = 16 * _EPS * potential.max_curvature * max(map(abs, equation.bounds))
        work = dissipation = lag = change = 0.0
        for block in self._blocks:
            mass, phi = self.discretisation.mass[block], levels[0][block]
            delta = levels[-1][block] - phi
            phi_hat = step.predictor(phi, levels[1][block], self._cut_off)
            middle = phi + step.theta * delta
            s1 = step.stabiliser(potential.curvature, phi_hat)
            defect = potential.slope(phi_hat) + s1 * (middle - phi_hat) - potential.slope(middle)
            if at_walls is not None:
                defect = defect + at_walls[block] / mass
            reach = tau * np.maximum(equation.mobility(middle), 0)
            slowed = (step.a * tau - 1) * delta  # by S2
            damping = 1 + step.theta * reach * np.maximum(potential.curvature(middle), 0)
            missed = (np.abs(reach * defect + slowed) - reach * rounding) / damping
            moved = np.where(reach > tau * _FROZEN * equation.max_mobility, delta / reach, 0)
            work += mass @ (defect * delta + slowed * moved)
            dissipation += mass @ (delta * moved)
            lag, change = max(lag, missed.max()), max(change, np.abs(delta).max())
        return [work, dissipation], [lag, change]

    def local_energy(self, phi: np.ndarray, stiffness_phi: np.ndarray) -> float:
        """This rank's share of ε²/2 φᵀKφ + Σ m F(φ) + the wall energy."""
        energy = self.equation.epsilon**2 / 2 * (phi @ stiffness_phi) + self.walls.energy(phi)
        for block in self._blocks:
            mass = self.discretisation.mass[block]
            density = self.equation.potential.value(phi[block])
            energy += mass @ density if density.ndim else mass.sum() * density
        return float(energy)

    def source_at(self, t: float) -> np.ndarray | None:
        if self.source is None:
            return None
        values = self.source(t)
        if not (finite := np.isfinite(values)).all():
            place = self.discretisation.numbering.place(int(finite.argmin()))
            raise RunError(f"the source is not finite at {place}, t = {t:g}")
        return values

    def source_bend(self, t: float, tau: float) -> np.ndarray | float:
        """What sampling the source once misses of its integral over a step, by Simpson's rule."""
        if self.source is None or not self._source_moves:
            return 0.0
        start, middle, end = (self.source(t + share * tau) for share in (0, 0.5, 1))
        return np.nan_to_num(tau / 6 * np.abs(start - 2 * middle + end), posinf=0)

    def _without_zeros(self, mobility: Any, phi_hat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mobility with a harmless value in place of its zeros, and where those are."""
        equation = self.equation
        mobility = np.broadcast_to(mobility, phi_hat.shape)
        # Outside the bounds, where only the bare scheme goes, an invalid mobility counts as zero.
        invalid = ~(mobility >= -equation.mobility_rounding) & (
            phi_hat == phi_hat.clip(*equation.bounds)
        )
        if invalid.any():
            raise RunError(
                f"the mobility is negative or not finite: M({phi_hat[invalid][0]:.9g}) = "
                f"{mobility[invalid][0]:g}"
            )
        moves = mobility > _FROZEN * equation.max_mobility
        return np.where(moves, mobility, equation.max_mobility or 1.0), np.flatnonzero(~moves)

    def _source_at_nodes(self) -> Callable[[float], np.ndarray] | None:
        equation, mesh = self.equation, self.discretisation.domain.mesh
        if equation.source_function is not None:
            read = function_reader(equation.source_function, self.discretisation, "source")
            return lambda t: read()
        if equation.manufactured and mesh.topology.dim != mesh.geometry.dim:
            raise InputError('"manufactured" needs a mesh that is flat, in x or x and y', "source")
        source = equation.source(mesh.geometry.dim)
        if source is None:
            return None
        self._source_moves = not source.steady
        with parallel.together(self.discretisation.comm):
            values = source.at(self.discretisation.numbering.coordinates())
            if source.steady and not np.isfinite(values(0.0)).all():
                raise InputError("is not finite everywhere on the mesh", "source")
        return values
