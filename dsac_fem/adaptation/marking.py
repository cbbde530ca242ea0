"""The one rule: refine where a finer mesh would move φ differently.

φ stands for each `Signal` of the model. The local rate r is all of φ_t but diffusion, and
g = ∂r/∂φ. A cell varies by the range of φ, with the fixed values in place, or by the change in φ
that the range of r will make: that range over |g|, or times the time so far if that is less. Its
excess is its variation over what is allowed.

A field that diffuses far needs no small cells where it is straight. Its variation is the change of
its slope along an edge, times that edge, and its excess the root of that over what is allowed.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np

from ..mesh.refinement.discretisation import RefinedDiscretisation
from ..mesh.refinement.trees import Trees, Wishes, ranges
from ..record import Step
from ..runtime import native, parallel
from ..stepping.protocols import Fields, Model
from ..stepping.traits import Rates, Signal

SOURCE = Path(__file__).with_name("excess.c")
# Across a cell that is not of the finest, as shares of a signal's gap. The first keeps
# coarser cells about 4.5 ε from an interface. In an unstable state, the least unevenness will grow.
STABLE, _UNSTABLE = 0.003, 1e-7
_BEND = 0.003  # the same for the bend of a field, which leaves about 20 cells to a decay length
_GROWTH = 0.1  # of g, where that is positive, since even less than `_UNSTABLE` grows there
_FAINT = 0.05  # of the whole range of φ: a seed that is stable now may not be so later


@dataclass(frozen=True)
class Look:
    """What the rule is applied to.

    Attributes:
        model: The model on a mesh.
        fields: Its fields there.
        last: The record of their time.
        times: Those of the data, in order.
        most_faint: The largest excess for a faint seed. 1 keeps its cells, and asks for no more.
    """

    model: Model
    fields: Fields
    last: Step
    times: tuple[float, ...]
    most_faint: float = 0.0


def mesh_of(model: Model) -> RefinedDiscretisation:
    """The remesher builds its models on no other kind."""
    return cast(RefinedDiscretisation, model.discretisation)


def excess(look: Look, cells: np.ndarray) -> np.ndarray:
    """How many times too much each of these rows of degrees of freedom varies. Collective."""
    model, numbering, found = look.model, look.model.discretisation.numbering, np.zeros(len(cells))
    for signal in model.signals(look.fields, look.last):
        if signal.slopes is not None:
            slopes = np.array([*map(numbering.on_dofs, signal.slopes)])
            places = numbering.nodes, model.discretisation.domain.mesh.geometry.x
            allowed = np.array([_BEND * signal.gap])
            sizes = *cells.shape[::-1], cells, *slopes.shape
            native.call(SOURCE, "bend", *sizes, slopes, *places, allowed, found)
            continue
        limits = _limits(look, signal)
        for t in look.times if model.data.depends_on_time else look.times[:1]:
            fields = map(numbering.on_dofs, _rates(signal, t))
            native.call(SOURCE, "excess", *cells.shape[::-1], cells, *fields, limits, found)
    return found


def horizon(model: Model, t: float) -> float:
    """For how long a rate is taken to act: the time so far, or that of the fastest reaction."""
    return max(t, 1 / model.reaction if model.reaction else math.ulp(1.0))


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


def _limits(look: Look, signal: Signal) -> np.ndarray:
    """The `Limits` of excess.c."""
    faint = stable = STABLE * signal.gap
    unstable = stable * _UNSTABLE / STABLE
    if most_faint := look.most_faint if signal.has_seeds else 0:
        ends = signal.values.max(initial=-np.inf), -signal.values.min(initial=np.inf)
        extent = sum(parallel.reduce(look.model.discretisation.comm, maxima=ends)[1])
        faint = max(_FAINT * extent, unstable)
    slowest = 1 / horizon(look.model, look.times[-1])
    return np.array([stable, unstable, faint, most_faint, _GROWTH, slowest])


def _rates(signal: Signal, t: float) -> Rates:
    if signal.rates is None:
        return Rates(signal.values, *np.zeros((3, len(signal.values))))
    return signal.rates(t)
