"""The profile of a flat boundary at rest, and the first fractions, which have that profile."""

import functools
from typing import NamedTuple

import numpy as np

from ...mesh.ragged import Ragged
from ...runtime import native, parallel
from .graph import SOURCE, Graph

NU = 0.04  # the obstacle in the potential, which ends the tails of a profile
K = 4 / (NU + 0.25)  # makes the steepest slope 1
_SETTLED = 1e-3  # widths, for a distance


class Profile(NamedTuple):
    """With a width of 1, it solves φ′² = K φ (1 − φ) (ν + φ (1 − φ)).

    Attributes:
        depths, fractions: Its graph. A depth is the signed distance from the middle.
        z: ∫ φ′²
        beta: ∫ φ″² / (12 ∫ φ′⁴), with which an edge's energy has no error in h².
        overlap: ∫ φ (1 − φ)
    """

    depths: np.ndarray
    fractions: np.ndarray
    z: float
    beta: float
    overlap: float

    @property
    def reach(self) -> float:
        """The depth from which a grain is alone."""
        return float(self.depths[-1])


@functools.cache
def flat_profile() -> Profile:
    """By the trapezoidal rule in an angle, in which nothing is singular."""
    angles, step = np.linspace(0, np.pi, 2001, retstep=True)
    p = (1 - np.cos(angles)) / 2
    q = p * (1 - p)
    lengths = step / np.sqrt(K * (NU + q))
    depths = np.cumsum(lengths) - lengths / 2
    lengths[[0, -1]] /= 2
    squares, bends = K * q * (NU + q), K / 2 * (1 - 2 * p) * (NU + 2 * q)
    beta = lengths @ bends**2 / (12 * lengths @ squares**2)
    return Profile(depths - depths[1000], p, lengths @ squares, beta, lengths @ q)


def first_fractions(shares: Ragged, graph: Graph, spacings: np.ndarray, width: float) -> Ragged:
    """From the grains' shares of each node, whose neighbours are `spacings` away. Collective.

    Where several grains share a node, that gives their distances. From there these are carried
    along the edges of the mesh, so that they follow surfaces and cross periodic sides.
    """
    profile, (grains, share), nodes = flat_profile(), shares.arrays, shares.row_numbers()
    reach, rest = profile.reach * width, np.maximum(1 - share, 0)
    # A flat boundary at the distance d leaves (1 − |d| / h)² / 2 of a basis function beyond it.
    depths = np.sign(share - rest) * (1 - np.sqrt(2 * np.minimum(share, rest))) * spacings[nodes]
    is_alone = shares.counts[nodes] == 1
    nearness = np.where(is_alone, 2 * reach, np.maximum(reach + depths, 1e-9 * reach))
    rows = _spread(Ragged(shares.starts, (grains, nearness, np.ones(len(grains)))), graph, width)

    # A grain that is alone in the cells around a node lies as deep as the nearest other is far.
    (grains, nearness, _), nodes, firsts = rows.arrays, rows.row_numbers(), rows.starts[:-1]
    is_alone = nearness == 2 * reach
    nearest = np.maximum.reduceat(np.where(is_alone, 0, nearness), firsts)[nodes]
    depths = np.where(is_alone, reach - nearest, nearness - reach)
    values = np.interp(depths / width, profile.depths, profile.fractions)
    values[values < 1e-12] = 0
    values[np.add.reduceat(values, firsts)[nodes] == 0] = 1  # on cells far larger than the width
    return Ragged(rows.starts, (grains, values / np.add.reduceat(values, firsts)[nodes]))


def _spread(rows: Ragged, graph: Graph, width: float) -> Ragged:
    """The arrays are the grains, their nearness, and whether that is fixed."""
    least, moved, count = np.array([_SETTLED * width]), np.ones(graph.nodes, np.int8), 1.0
    before = None
    while count:
        rows = graph.ringed(rows, before)[0]
        lists = graph.lists(rows, 1)
        given = (
            graph.record,
            lists.record,
            (before := lists.values[0].copy()),
            rows.arrays[2],
            least,
        )
        count = native.call(SOURCE, "nearer", *given, graph.padded(moved), moved, rows.arrays[1])
        count = parallel.total(graph.comm, count)
    return rows
