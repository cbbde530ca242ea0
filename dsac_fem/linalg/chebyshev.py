"""A polynomial preconditioner for a field that diffuses faster than φ. All is collective.

A pass over that field alone costs a fraction of an iteration over all unknowns. With a few of them,
the field takes no more iterations than φ does. Unlike a sweep of Gauss–Seidel, the result does not
depend on the ranks.
"""

import numpy as np

from ..runtime import native, parallel
from .pattern import SOURCE, Varying

_MOST_DEGREE = 6
# The degree is at most this times the root of the condition number. Short steps need few iterations
# anyway, and what a polynomial leaves of their error passes for an error in time.
_OF_CONDITION = 0.35
_REACH = 4.0  # the polynomial damps a range of eigenvalues of this times its degree squared


class Chebyshev:
    """For one of `count` unknowns at each node, whose own matrix is a Laplacian and a diagonal.

    Attributes:
        degree: With 1, it does nothing.
        shares: Those of pattern.c, which the owner fills in.
    """

    def __init__(self, matrix: Varying, number: int, count: int) -> None:
        self._matrix, self._cells, self.degree = matrix, matrix.pattern.cells, 1
        rows = matrix.pattern.rows
        self._factors, self.shares = np.zeros(rows), np.zeros((count, rows))
        self._weights = np.zeros((_MOST_DEGREE, 3))
        self._iterates = [*np.zeros((2, max(rows, len(self._cells.numbers))))]
        arrays = self._factors, self.shares, self._weights, *self._iterates
        self._record = native.record(rows, count, number, *matrix.slices, *arrays)

    def fit(self, factors: np.ndarray, of_phi: np.ndarray) -> None:
        """`factors` are those of pattern.c. `of_phi` is diffusion's part of φ's diagonal."""
        # The rest of a diagonal is about the lowest eigenvalue, after scaling by that diagonal.
        lowest = (1 - factors * self._matrix.unit_diagonal).clip(1e-12)
        wishes = np.sqrt(((1 - of_phi) / lowest).clip(1, _MOST_DEGREE**2))
        (total, count), (least, radius) = parallel.reduce(
            self._cells.comm,
            [wishes.sum(), len(wishes)],
            [-lowest.min(initial=1), self._matrix.radius],
        )
        self.degree = max(1, min(round(total / count), int(_OF_CONDITION * (-least) ** -0.5)))
        if self.degree == 1:
            return
        self._factors[: len(factors)] = factors
        high = 1 + radius
        low = max(-least, high / (_REACH * self.degree**2))
        centre, half = (high + low) / 2, (high - low) / 2
        ratio, self._weights[0, 2] = half / centre, 1 / centre
        for weights in self._weights[1 : self.degree]:
            ratio, before = 1 / (2 * centre / half - ratio), ratio
            weights[:] = 1 + ratio * before, -ratio * before, 2 * ratio / half

    def improve(self, found: np.ndarray) -> None:
        """A solution by the blocks of the nodes alone, with all unknowns."""
        for step in range(self.degree if self.degree > 1 else 0):
            if step and self._cells.comm.size > 1:
                self._cells.padded(last := self._iterates[1 - step % 2], last)
            native.call(SOURCE, "chebyshev", self._record, step, step == self.degree - 1, found)
