"""The energy of an edge in the corrected space.

On a cell, ∫ |∇φ|² / 2 is the sum of w d² / 2 over its edges, with w = −K_ij and d = φ_i − φ_j. That
makes an interface too cheap, by a term in h² which goes as the sum of w d⁴. So we add it back.
"""

import enum
from pathlib import Path
from typing import Any, NamedTuple

from ...formula import to_c
from ...formula.graph import Node, apply, variable
from ...runtime import native
from ...stepping.schemes import Parameters

_SECOND = 2.1  # of (β d²)², which takes up most of the term in h⁴
_STRAIGHTENING = 0.5  # gives the best tips of dendrites on grids; on other meshes it hardly matters
# The limit on a cell's `Shapes.obtuseness` times its share of the added energy. In a sliver, the
# weights are huge and cancel, which the added terms would not.
_MOST_OBTUSE = 4.0


class Correction(NamedTuple):
    """β, and the difference beyond which the added energy keeps its second derivative."""

    beta: float
    most: float

    @property
    def cubic(self) -> float:
        """An anisotropy takes its normal from ψ = s + cubic · s³, with s = 0 between the wells.

        ψ is nearly linear across an interface, so its gradient does not turn from cell to cell.
        """
        return _STRAIGHTENING / self.most**2 if self.beta else 0.0


class Added(NamedTuple):
    """What an edge with w = 1 has beyond d² / 2, its two derivatives in d, and the first over d."""

    energy: Node
    pull: Node
    stiffness: Node
    secant: Node


def _added(d: Node, near: Node, beta: Node) -> Added:
    """`near` is d, cut off at the most."""
    q, rest = beta * near * near, d - near
    stiffness, pull = q * (6 + 15 * _SECOND * q), near * q * (2 + 3 * _SECOND * q)
    energy = near * near * q * (0.5 + _SECOND / 2 * q) + (pull + 0.5 * stiffness * rest) * rest
    pull = pull + stiffness * rest
    return Added(energy, pull, stiffness, pull * d / (d * d + 1e-300))


# In the variables d, beta and most.
_D, _BETA, _MOST = map(variable, ("d", "beta", "most"))
ADDED = _added(_D, apply("max", apply("min", _D, _MOST), -_MOST), _BETA)


class Slope(enum.IntEnum):
    """What stands for the added stiffness in the matrix of a step. The C files know the numbers."""

    TANGENT = 0
    SECANT = 1  # with it, DsBE keeps the paper's proof of the bounds, and damps a jump at once
    BOUND = 2  # the greatest stiffness where w > 0, and none elsewhere, which no Hessian exceeds

    @classmethod
    def of(cls, parameters: Parameters) -> "Slope":
        if parameters.is_fallback:
            return cls.BOUND
        return cls.SECANT if parameters.is_safe else cls.TANGENT


def strengths(obtuseness: Any) -> Any:
    """Each cell's share of the added energy."""
    return _MOST_OBTUSE / obtuseness.clip(_MOST_OBTUSE)


def source(passes: str, follows: Path, real: str) -> native.Files:
    """One of our C files, after the file whose types it uses, a type `Real`, and `added`."""
    names = "d", "near", "beta"
    own = to_c.function("added", names, _added(*map(variable, names)))
    return follows, real, own, Path(__file__).with_name(passes)
