"""The one rule: refine where a finer mesh would move φ differently.

The local rate r is all of φ_t but diffusion, and g = ∂r/∂φ. A cell varies by the range of φ, with
the fixed values in place, or by the change in φ that the range of r will make: that range over |g|,
or times the time so far if that is less. Its excess is its variation over what is allowed.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..mesh.refinement.trees import Trees, Wishes, ranges
from ..models.allen_cahn.nodal import NodalEquation
from ..runtime import native, parallel

SOURCE = Path(__file__).with_name("excess.c")
# Across a cell that is not of the finest, as shares of the gap between the wells. The first keeps
# coarser cells about 4.5 ε from an interface. In an unstable state, the least unevenness will grow.
_STABLE, _UNSTABLE = 0.003, 1e-7
_GROWTH = 0.1  # of g, where that is positive, since even less than `_UNSTABLE` grows there
_FAINT = 0.05  # of the whole range of φ: a seed that is stable now may not be so later


@dataclass(frozen=True)
class Look:
    """What the rule is applied to.

    Attributes:
        nodal: The equation on a mesh.
        phi: The field at its unknowns.
        times: Those of the data, in order.
        multiplier: λ of the last step.
        most_faint: The largest excess for a faint seed. 1 keeps its cells, and asks for no more.
    """

    nodal: NodalEquation
    phi: np.ndarray
    times: tuple[float, ...]
    multiplier: float
    most_faint: float = 0.0


def excess(look: Look, cells: np.ndarray) -> np.ndarray:
    """How many times too much each of these rows of degrees of freedom varies. Collective."""
    nodal, phi, found = look.nodal, look.phi, np.zeros(len(cells))
    comm, numbering = nodal.discretisation.comm, nodal.discretisation.numbering
    faint = stable = allowance(nodal)
    unstable = stable * _UNSTABLE / _STABLE
    if look.most_faint:
        ends = phi.max(initial=-np.inf), -phi.min(initial=np.inf)
        faint = max(_FAINT * sum(parallel.reduce(comm, maxima=ends)[1]), unstable)
    slowest = 1 / horizon(nodal, look.times[-1])
    limits = np.array([stable, unstable, faint, look.most_faint, _GROWTH, slowest])
    for t in look.times if nodal.depends_on_time else look.times[:1]:
        if nodal.equation.fixed_values:
            phi = phi.copy()
            with parallel.together(comm):
                phi[nodal.dirichlet.nodes] = nodal.dirichlet.values(t)
        fields = map(numbering.on_dofs, (phi, *nodal.local_rates(phi, t, look.multiplier)))
        native.call(SOURCE, "excess", *cells.shape[::-1], cells, *fields, limits, found)
    return found


def allowance(nodal: NodalEquation) -> float:
    """By how much a stable φ may vary across a cell."""
    lower, upper = nodal.equation.media[0].wells
    return _STABLE * (upper - lower)


def horizon(nodal: NodalEquation, t: float) -> float:
    """For how long a rate is taken to act: the time so far, or that of the fastest reaction."""
    return max(t, 1 / nodal.reaction if nodal.reaction else math.ulp(1.0))


def goals(trees: Trees, excesses: np.ndarray) -> np.ndarray:
    """The generation at which each cell would have no excess."""
    with np.errstate(divide="ignore"):
        found = trees.generations + np.ceil(trees.coarse.dimension * np.log2(excesses))
    return found.clip(0, trees.finest[trees.roots])


def wishes(trees: Trees, excesses: np.ndarray, band: float, keeps_cells: bool) -> Wishes:
    """Cells small enough for the field, and the finest in a band around where it needs those."""
    finest, wanted = trees.finest[trees.roots], goals(trees, excesses)
    distance = trees.distances((wanted == finest) & (excesses > 0), band)
    deepest = np.where(ranges(trees.cells, distance)[0] < band, finest, wanted)
    if keeps_cells:
        deepest = np.maximum(deepest, trees.generations)
    at_vertices = np.zeros(len(trees.ids))
    rising = np.flatnonzero(wanted > trees.generations)
    np.maximum.at(at_vertices, trees.cells[rising], wanted[rising, None])
    return Wishes(trees, trees.depths(deepest), distance, at_vertices)
