"""The gradient energy in a step: its derivative, and the matrix that stands for its Hessian."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ...formula.graph import Node, variable
from ...formula.kernel import Kernel, Outputs, kernel_for
from ...linalg.pattern import Varying
from ...linalg.product import Operator, Product
from ...runtime import parallel
from ...stepping.levels import Levels
from ...stepping.schemes import Parameters
from . import interface
from .nodal import NodalEquation


class Pair(NamedTuple):
    array: np.ndarray
    vector: Any  # PETSc's, on the same memory


class Gradient:
    """The isotropic energy, whose derivative is K φ. All is collective.

    Attributes:
        product: The matrix of the step in hand.
    """

    def __init__(self, nodal: NodalEquation, levels: Levels) -> None:
        self._nodal, self._levels = nodal, levels
        self.product = self._product()
        self._vectors = [self.product.vector(row) for row in levels.rows]

    def force(self, age: int, out: Pair) -> float | None:
        """The derivative at a level, over `NodalEquation.values["diffusion"]`.

        Returns this rank's share of the energy in that unit, unless that is φ · derivative / 2.
        """
        self.product.multiply(self._vectors[self._levels.row(age)], out.vector)
        return None

    def linearised(self, parameters: Parameters, force: np.ndarray) -> np.ndarray:
        """Set `product` for a step. Returns what stands for the current level's `force` in it."""
        return force

    def orient(self) -> None:
        """Show the mobility the direction of the current level."""

    @functools.cached_property
    def varying(self) -> Varying:
        """`product` on the pattern of the cells."""
        cells, found = self._nodal.cells, Varying(self._nodal.pattern, self.product.scale)
        cells.laplacian(self._factors(), *found.clear())
        return found

    def _product(self) -> Operator:
        stiffness = self._nodal.stiffness
        return Product(stiffness.matrix, stiffness.scale, self._nodal.discretisation.comm)

    def _factors(self) -> Any:
        """In each cell, what K / scale has beside ∇u · ∇v."""
        squares = self._epsilons**2 if np.ndim(self._epsilons) else 1.0
        return squares / self._nodal.stiffness.scale

    @functools.cached_property
    def _epsilons(self) -> Any:
        """In each of the `cells`, or one number."""
        given = self._nodal.epsilons
        return self._nodal.cells.taken(given) if np.ndim(given) else given


class _Part(NamedTuple):
    """The cells of one medium."""

    flux: Kernel
    everything: Kernel
    values: dict[str, Any]


class AnisotropicGradient(Gradient):
    """With the matrix B, the derivative in a step is that at φ̂, plus B times the way from there."""

    product: Varying

    def __init__(self, nodal: NodalEquation, levels: Levels) -> None:
        super().__init__(nodal, levels)
        self._cells = cells = nodal.cells
        self.varying, axes = self.product, cells.axes
        self._slopes, self._fluxes = np.zeros((2, axes, cells.count))
        self._tensors = np.zeros((axes * (axes + 1) // 2, cells.count))
        self._bounds, self._weights = np.zeros((2, cells.count))  # the second is ε² a² / scale
        self._turning: dict[str, tuple[np.ndarray, np.ndarray]] = {}  # in the cells; and 1 / m
        self._parts = [*map(self._part, range(len(nodal.shapes)))]

    def force(self, age: int, out: Pair) -> float | None:
        self._padded(self._levels[age])
        for part in self._parts:
            part.flux(part.values)
        out.array[:] = self._cells.divergence(self._fluxes)
        return None

    def linearised(self, parameters: Parameters, force: np.ndarray) -> np.ndarray:
        phi, cells, ahead = self._levels[0], self._cells, self._ahead(parameters)
        self._evaluate(phi if ahead is None else phi + ahead, parameters)
        cells.stiffness(self._tensors, *self.product.clear())
        self.product.finish()
        if ahead is None:
            return force
        return cells.divergence(self._fluxes) - self.product.times(ahead)

    def orient(self) -> None:
        if self._turning:
            self._evaluate(self._levels[0])

    def _product(self) -> Operator:
        return Varying(self._nodal.pattern, self._nodal.stiffness.scale)

    def _part(self, number: int) -> _Part:
        nodal, cells, own = self._nodal, self._cells, self._cells.group(number)
        medium, shape, regions = (
            nodal.equation.media[number],
            nodal.shapes[number],
            nodal.sampler.regions,
        )
        factor, epsilon = (v[own] if np.ndim(v) else v for v in (self._factors(), self._epsilons))
        steepest = interface.steepest(medium, epsilon, nodal.discretisation.extent())
        self._bounds[own], values = shape.bound * factor, {"factor": factor, "steepest": steepest}
        arrays = {"slope": self._slopes, "flux": self._fluxes, "tensor": self._tensors}
        values |= {f"{name} {k}": row[own] for name in arrays for k, row in enumerate(arrays[name])}

        terms = shape.terms(
            [variable(f"slope {k}") for k in range(cells.axes)], variable("steepest")
        )
        flux = {f"flux {k}": variable("factor") * graph for k, graph in enumerate(terms.flux)}
        if nodal.discretisation.is_corrected:
            flux["weight"], values["weight"] = variable("factor") * terms.square, self._weights[own]
        rest = {f"tensor {k}": variable("factor") * graph for k, graph in enumerate(terms.tensor)}
        for name, graph in medium.turning.in_cell(terms.normal, terms.clarity).items():
            self._turning[name] = in_cells, per_mass = np.zeros(cells.count), np.zeros(cells.size)
            per_mass[regions.nodes[medium.name]] = 1 / regions.mass[medium.name]
            rest[name], values[name] = graph, in_cells[own]

        def kernel(stores: dict[str, Node]) -> Kernel:
            sweep = kernel_for(Outputs(stores), own.stop - own.start)
            return parallel.FirstTogether(cells.comm, sweep)

        return _Part(kernel(flux), kernel(flux | rest), values)

    def _ahead(self, parameters: Parameters) -> np.ndarray | None:
        """The predictor less the current level."""
        lead, levels = parameters.lead, self._levels
        return None if lead is None else lead * (levels[0] - levels[1])

    def _padded(self, phi: np.ndarray) -> np.ndarray:
        """Take the slopes from φ, and return it with its ghosts."""
        self._cells.gradient(padded := self._cells.padded(phi), self._slopes)
        return padded

    def _evaluate(self, phi: np.ndarray, parameters: Parameters | None = None) -> np.ndarray:
        """All that the anisotropy gives at φ, for a step with these parameters."""
        padded = self._padded(phi)
        for part in self._parts:
            part.everything(part.values)
        for name, (values, per_mass) in self._turning.items():
            self._nodal.values[name] = self._cells.lumped(values) * per_mass
        if parameters and parameters.is_safe:
            np.outer(np.equal(*np.tril_indices(self._cells.axes)), self._bounds, self._tensors)
        return padded
