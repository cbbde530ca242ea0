"""What a linear solve is given, and what it gives back."""

from typing import NamedTuple

import numpy as np

from ..errors import RunError

NO_ENTRIES = np.empty(0, dtype=np.intp)
LOOSEST = 3e-3  # relative tolerance


class SolveError(RunError):
    """A solve has failed, on all ranks."""


class System(NamedTuple):
    """(weight K + diag(diagonal)) x = rhs. x holds a guess, which a solve replaces.

    Attributes:
        prescribed: The entries of x that keep their values.
        condition: An estimate of the condition number after scaling by the diagonal.
    """

    weight: float
    diagonal: np.ndarray
    rhs: np.ndarray
    x: np.ndarray
    prescribed: np.ndarray = NO_ENTRIES
    condition: float = 1.0

    def holding(self, prescribed: np.ndarray) -> "System":
        """With other entries prescribed."""
        return self._replace(prescribed=prescribed)

    def for_rhs(self, rhs: np.ndarray, x: np.ndarray) -> "System":
        """With the same matrix."""
        return self._replace(rhs=rhs, x=x)


class Aim(NamedTuple):
    """How closely to solve. A tolerance that the user has set overrides the loose ones.

    Attributes:
        noise: Errors of this size do not matter.
        loose_rtol: A relative tolerance in place of the default.
        slack: An error that may be left in x. It sets `loose_rtol`, from the size of the guess.
        caution: That tolerance is divided by this.
        depth: The share of the noise that this solve may leave.
        takes_saddles: Whether an indefinite matrix is solved for, and not refused.
    """

    noise: float
    loose_rtol: float | None = None
    slack: float | None = None
    caution: float = 1.0
    depth: float = 1.0
    takes_saddles: bool = False
