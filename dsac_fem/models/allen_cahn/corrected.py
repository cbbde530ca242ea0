"""The gradient energy of the corrected space in a step. All is collective.

It is linearised at the predictor. On the right-hand side alone, the added term would limit steps.
"""

import numpy as np

from ...linalg import product
from ...linalg.product import Operator
from ...linalg.reweighted import Reweighted
from ...mesh import shapes
from ...mesh.halo import Exchange, Halo
from ...mesh.ragged import Ragged
from ...runtime import native, parallel
from ...stepping.levels import Levels
from ...stepping.schemes import Parameters
from . import edges
from .edges import Slope
from .gradient import AnisotropicGradient, Gradient, Pair
from .nodal import NodalEquation

_VECTORS = """
#ifdef __AVX512F__
#define WIDE 8
#else
#define WIDE 4
#endif
typedef double Real __attribute__((vector_size(8 * WIDE), aligned(8), may_alias));
"""
_IN_ROWS = edges.source("edges_in_rows.c", product.SOURCE, _VECTORS)
_IN_CELLS = edges.source("edges_in_cells.c", shapes.SOURCE, "typedef double Real;\n")


def gradient_for(nodal: NodalEquation, levels: Levels) -> Gradient:
    """The cheapest kind that will do."""
    is_corrected, media = nodal.discretisation.is_corrected, nodal.equation.media
    if nodal.shapes:
        return (CellGradient if is_corrected else AnisotropicGradient)(nodal, levels)
    if not any(own.beta for own in nodal.corrections):
        return Gradient(nodal, levels)
    is_alike = len(set(nodal.corrections)) == 1 and len({m.is_driven for m in media}) == 1
    return (RowGradient if is_alike and not nodal.equation.fields else CellGradient)(nodal, levels)


class RowGradient(Gradient):
    """For an isotropic model with one β. Only the weights of the edges of K change."""

    product: Reweighted

    def __init__(self, nodal: NodalEquation, levels: Levels) -> None:
        super().__init__(nodal, levels)
        numbering, own = nodal.discretisation.numbering, self.product
        native.load(_IN_ROWS, numbering.comm)
        self._record = native.record(numbering.size, *own.slices, len(own.rim_values), *own.rim)
        self._exchange = None
        if numbering.comm.size > 1:
            rows = Ragged(np.arange(numbering.size + 1), ())
            self._exchange = Exchange(numbering.comm, Halo(numbering, own.ghosts), rows)
        self._ghosts = [np.zeros(len(own.ghosts)) for _ in range(2)]
        self._numbers, self._force = np.zeros(4), np.zeros(numbering.size)

    def force(self, age: int, out: Pair) -> float:
        phi, ghosts, numbers = self._levels[age], self._ghosts[0], self._numbers
        if self._exchange:
            self._exchange(phi, ghosts)
        numbers[:2] = self._nodal.corrections[0]
        native.call(_IN_ROWS, "force", self._record, numbers, phi, ghosts, out.array)
        return numbers[2]

    def linearised(self, parameters: Parameters, force: np.ndarray) -> np.ndarray:
        own, levels = self.product, (self._levels[0], self._levels[parameters.lead is not None])
        if self._exchange:
            for phi, ghosts in zip(levels, self._ghosts, strict=True):
                self._exchange(phi, ghosts)
        self._numbers[:] = *self._nodal.corrections[0], parameters.lead or 0, Slope.of(parameters)
        filled = own.values, own.rim_values, own.unit_diagonal, self._force
        native.call(
            _IN_ROWS, "linearise", self._record, self._numbers, *levels, *self._ghosts, *filled
        )
        own.finish()
        return self._force

    def _product(self) -> Operator:
        nodal, mesh = self._nodal, self._nodal.discretisation
        strong = plain = nodal.stiffness
        strengths = edges.strengths(mesh.shapes.obtuseness)
        if parallel.total(mesh.comm, bool((strengths < 1).any())):
            squares = nodal.epsilons**2 if np.ndim(nodal.epsilons) else 1.0
            strong = mesh.weighted_stiffness(strengths * squares)
        found = Reweighted(plain.matrix, strong.matrix, plain.scale, mesh.comm)
        found.is_semi_definite = not strong.bad_edges
        return found


class CellGradient(AnisotropicGradient):
    """For any model. With an anisotropy, a cell's energy is a(n)² times that of its edges."""

    def __init__(self, nodal: NodalEquation, levels: Levels) -> None:
        super().__init__(nodal, levels)
        cells, mesh = self._cells, nodal.discretisation
        native.load(_IN_CELLS, cells.comm)
        self._strengths = cells.taken(edges.strengths(mesh.shapes.obtuseness))
        is_obtuse = bool((mesh.shapes.obtuseness > 1e-9).any())
        self.product.is_semi_definite = not parallel.total(cells.comm, is_obtuse)
        self._laws = np.zeros((len(nodal.equation.media), 4))
        self._media = [
            native.record(self._strengths, law, (own := cells.group(k)).start, own.stop)
            for k, law in enumerate(self._laws)
        ]
        if not nodal.shapes:
            self._weights[:] = self._factors()
        turning = (self._slopes, self._fluxes, self._tensors) if nodal.shapes else (0, 0, 0)
        self._shape = native.record(self._weights, *turning)

    def force(self, age: int, out: Pair) -> float:
        padded = self._padded(self._levels[age])
        for part in self._parts:
            part.flux(part.values)
        out.array[:], energy = self._assembled(padded, (0, 0), Slope.TANGENT)
        return energy

    def linearised(self, parameters: Parameters, force: np.ndarray) -> np.ndarray:
        phi, ahead = self._levels[0], self._ahead(parameters)
        padded = self._evaluate(phi if ahead is None else phi + ahead, parameters)
        force, _ = self._assembled(padded, self.product.clear(), Slope.of(parameters))
        self.product.finish()
        return force if ahead is None else force - self.product.times(ahead)

    def _padded(self, phi: np.ndarray) -> np.ndarray:
        nodal, padded = self._nodal, self._cells.padded(phi)
        for k, medium in enumerate(nodal.equation.media):
            own = nodal.corrections[k]
            self._laws[k] = *own, sum(medium.wells) / 2, own.cubic
            if nodal.shapes:
                given = self._cells.record, self._media[k], padded, self._slopes
                native.call(_IN_CELLS, "slopes", *given)
        return padded

    def _assembled(
        self, padded: np.ndarray, matrix: tuple[object, object], kind: Slope
    ) -> tuple[np.ndarray, float]:
        """The derivative, and this rank's energy. `matrix` is slots and entries, or zeros."""
        cells, numbers = self._cells, np.array([0.0, kind])
        out = np.zeros(len(cells.numbers))
        for medium in self._media:
            given = cells.record, medium, self._shape, cells.size, padded, *matrix
            native.call(_IN_CELLS, "assemble", *given, out, numbers)
        return out[: cells.size], numbers[0]
