"""The gradient energy in a step: its derivative, and the matrix that stands for its Hessian."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ...formula.graph import variable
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

    def force(self, age: int, out: Pair) -> None:
        """The derivative at a level, over `NodalEquation.values["diffusion"]`."""
        self.product.multiply(self._vectors[self._levels.row(age)], out.vector)

    def linearised(self, parameters: Parameters, force: np.ndarray) -> np.ndarray:
        """Set `product` for a step. Returns what stands for the current level's `force` in it."""
        return force

    def orient(self) -> None:
        """Show the mobility the direction of the current level."""

    @functools.cached_property
    def varying(self) -> Varying:
        """`product` on the pattern of the cells."""
        cells, found = self._nodal.cells, Varying(self._nodal.pattern, self.product.scale)
        is_diagonal = np.equal(*np.tril_indices(cells.axes))
        factors = np.broadcast_to(self._factors(), cells.count)
        cells.stiffness(np.outer(is_diagonal, factors), *found.clear())
        return found

    def _product(self) -> Operator:
        stiffness = self._nodal.stiffness
        return Product(stiffness.matrix, stiffness.scale, self._nodal.discretisation.comm)

    def _factors(self) -> Any:
        """In each cell, what K / scale has beside ∇u · ∇v."""
        nodal = self._nodal
        return (nodal.cells.taken(nodal.epsilons) ** 2 if np.ndim(nodal.epsilons) else 1.0) / (
            nodal.stiffness.scale
        )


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
        self.varying, axes, factors = self.product, cells.axes, self._factors()
        self._slopes, self._fluxes = np.zeros((2, axes, cells.count))
        self._tensors = np.zeros((axes * (axes + 1) // 2, cells.count))
        self._bounds = np.zeros(cells.count)
        self._turning: dict[str, tuple[np.ndarray, np.ndarray]] = {}  # in the cells; and 1 / m
        self._parts = []
        epsilons = cells.taken(nodal.epsilons) if np.ndim(nodal.epsilons) else nodal.epsilons
        regions = nodal.sampler.regions
        for number, (medium, shape) in enumerate(
            zip(nodal.equation.media, nodal.shapes, strict=True)
        ):
            own = cells.group(number)
            values = {"factor": factors[own] if np.ndim(factors) else factors}
            values["steepest"] = interface.steepest(
                medium,
                epsilons[own] if np.ndim(epsilons) else epsilons,
                nodal.discretisation.extent(),
            )
            self._bounds[own] = shape.bound * values["factor"]
            for name, rows in (
                ("slope", self._slopes),
                ("flux", self._fluxes),
                ("tensor", self._tensors),
            ):
                values |= {f"{name} {k}": row[own] for k, row in enumerate(rows)}
            terms = shape.terms([variable(f"slope {k}") for k in range(axes)], variable("steepest"))
            flux, tensor = (
                {f"{name} {k}": variable("factor") * graph for k, graph in enumerate(graphs)}
                for name, graphs in (("flux", terms.flux), ("tensor", terms.tensor))
            )
            turning = medium.turning.in_cell(terms.normal, terms.clarity)
            for name in turning:
                self._turning[name] = np.zeros(cells.count), np.zeros(cells.size)
                self._turning[name][1][regions.nodes[medium.name]] = 1 / regions.mass[medium.name]
                values[name] = self._turning[name][0][own]
            only_flux, everything = (
                parallel.FirstTogether(
                    cells.comm, kernel_for(Outputs(stores), own.stop - own.start)
                )
                for stores in (flux, flux | tensor | turning)
            )
            self._parts.append(_Part(only_flux, everything, values))

    def force(self, age: int, out: Pair) -> None:
        self._cells.gradient(self._cells.padded(self._levels[age]), self._slopes)
        for part in self._parts:
            part.flux(part.values)
        out.array[:] = self._cells.divergence(self._fluxes)

    def linearised(self, parameters: Parameters, force: np.ndarray) -> np.ndarray:
        phi, cells = self._levels[0], self._cells
        ahead = None if parameters.lead is None else parameters.lead * (phi - self._levels[1])
        self._evaluate(phi if ahead is None else phi + ahead)
        if parameters.is_safe:
            np.outer(np.equal(*np.tril_indices(cells.axes)), self._bounds, self._tensors)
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

    def _evaluate(self, phi: np.ndarray) -> None:
        self._cells.gradient(self._cells.padded(phi), self._slopes)
        for part in self._parts:
            part.everything(part.values)
        for name, (values, per_mass) in self._turning.items():
            self._nodal.values[name] = self._cells.lumped(values) * per_mass
