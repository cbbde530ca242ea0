"""Order parameters at rest, from each grain's signed distance to its boundary."""

import numpy as np

from ...mesh.ragged import Ragged
from ...runtime import parallel
from .graph import RING, Graph
from .layout import Layout
from .supports import CUT, Supports

_FAR = 4.0  # widths, beyond which no distance matters
_SETTLED = 1e-11  # widths


def profiles(shares: Supports, graph: Graph, width: float) -> Supports:
    """η = (1 + tanh(2 d / width)) / 2, scaled so that it adds up to 1 at each node. Collective.

    At the nodes that several grains share, their shares give d. From there it is carried along the
    edges of the mesh, so that it follows surfaces and crosses periodic sides.
    """
    nodes, share, far = shares.pairs().row_numbers(), shares.levels[0], _FAR * width
    rest = np.maximum(1 - share, 0)
    # A flat boundary at the distance d leaves (1 − |d| / h)² / 2 of a basis function beyond it.
    near = np.sign(share - rest) * (1 - np.sqrt(2 * np.minimum(share, rest)))
    is_shared = shares.pairs().counts[nodes] > 1
    distances = np.where(is_shared, (near * graph.spacings[nodes]).clip(-far, far), far)
    # New pairs get zeros: they are far outside.
    sides, pairs = np.where(is_shared, 0, 1) + 1.0, shares.pairs(0)
    eta = _eta(pairs, distances, width)
    while True:
        carried = Ragged(pairs.starts, (*pairs.arrays[:2], eta, distances + far, sides))
        pairs = Supports(shares.ids, carried).regrown(graph)
        _, budgets, _, distances, sides = pairs.arrays
        distances = _settled(Layout(graph, pairs, shares.ids), distances - far, sides - 1, width)
        eta = _eta(pairs, distances, width)
        if parallel.largest(graph.comm, eta[budgets < RING]) <= CUT:
            last = Supports(shares.ids, Ragged(pairs.starts, (*pairs.arrays[:2], eta)))
            return Supports(shares.ids, last.regrown(graph))


def _settled(layout: Layout, distances: np.ndarray, sides: np.ndarray, width: float) -> np.ndarray:
    sides, least, changed = sides.astype(np.int8), np.array([_SETTLED * width]), 1.0
    while changed:
        padded = layout.padded(distances, missing=-_FAR * width)
        changed = parallel.total(layout.graph.comm, layout.sweep("distances", sides, least, padded))
        distances = padded[: layout.size].copy()
    return distances


def _eta(pairs: Ragged, distances: np.ndarray, width: float) -> np.ndarray:
    eta, nodes = 1 / (1 + np.exp(-4 * distances / width)), pairs.row_numbers()
    return eta / np.bincount(nodes, eta)[nodes] if len(eta) else eta
