"""The one rule: refine where a finer mesh would move φ differently.

φ stands for each `Signal` of the model. The local rate r is all of φ_t but diffusion, and
g = ∂r/∂φ. A cell varies by the range of φ, with the fixed values in place, or by the change in φ
that the range of r will make: that range over |g|, or times the time so far if that is less. Its
excess is its variation over what is allowed.

A field that diffuses far needs no small cells where it is straight. Its variation is the change of
its slope along an edge, times that edge, and its excess the root of that over what is allowed.

Between the vertices, formulas are bounded by intervals. There, what they may depart from a plane by
counts as their variation.
"""

import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np

from ..mesh.discretisation import Discretisation
from ..mesh.refinement.discretisation import RefinedDiscretisation
from ..mesh.refinement.trees import Trees, Wishes, ranges
from ..record import Step
from ..runtime import native, parallel
from ..stepping.protocols import Fields, Initial, Model
from ..stepping.traits import GROWTH, STABLE, UNSTABLE, Feature, Rates, Signal
from .hidden import Boxes, values_of

SOURCE = Path(__file__).with_name("excess.c")
MARKED = 4.0  # the most excess of what only bounds have shown: two levels at a time
_BEND = 0.003  # as `STABLE`, for the bend of a field. It leaves about 20 cells to a decay length
_FAINT = 0.05  # of the whole range of φ: a seed that is stable now may not be so later
# Of the range of a field's data: how much that may vary across a cell, and depart from a plane.
_DATA_STEP, _DATA_BEND = 0.09, 0.02


@dataclass(frozen=True)
class Look:
    """What the rule is applied to.

    Attributes:
        model: The model on a mesh.
        fields: Its fields there.
        last: The record of their time.
        times: Those of the data, in order.
        most_faint: The largest excess for a faint seed. 1 keeps its cells, and asks for no more.
        initial: What the fields were just made of, if they were.
        watches_walls: As in `State`.
        harmless: An excess that the formulas need not be searched for.
    """

    model: Model
    fields: Fields
    last: Step
    times: tuple[float, ...]
    most_faint: float = 0.0
    initial: Initial | None = None
    watches_walls: bool = True
    harmless: float = 0.0


def mesh_of(model: Model) -> RefinedDiscretisation:
    """The remesher builds its models on no other kind."""
    return cast(RefinedDiscretisation, model.discretisation)


def excess(look: Look, boxes: Boxes) -> np.ndarray:
    """How many times too much each of these cells varies. Collective."""
    model, found = look.model, np.zeros(len(boxes.cells))
    times = look.times if model.data.depends_on_time else look.times[:1]
    for signal in model.signals(look.fields, look.last, look.initial):
        (_of_values if signal.slopes is None else _of_bends)(look, signal, times, boxes, found)
    if look.harmless < MARKED:
        for feature in model.features(look.fields, look.last, horizon(model, look.times[-1])):
            np.fmax(found, _of_feature(look, feature, times, boxes), out=found)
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


def _of_values(
    look: Look, signal: Signal, times: tuple[float, ...], boxes: Boxes, found: np.ndarray
) -> None:
    """Raises `found` to the signal's excess."""
    cells = boxes.cells
    discretisation, bend, values = look.model.discretisation, None, signal.values
    if signal.formula:
        bend, low, high = boxes.bounds(signal.formula, times)
        values = np.concatenate([values, low, high])
    faint = stable = STABLE * signal.gap
    unstable = min(stable * UNSTABLE / STABLE, 100 * (signal.faintest or math.inf))
    if look.most_faint:
        faint = signal.faintest or max(_FAINT * _extent(discretisation, values)[0], unstable)
    slowest = 1 / horizon(look.model, look.times[-1])
    limits = np.array([stable, unstable, faint, look.most_faint, GROWTH, slowest])
    for t in times:
        rates = Rates(*map(discretisation.numbering.on_dofs, _rates(signal, t)))
        native.call(SOURCE, "excess", *cells.shape[::-1], cells, *rates, limits, found)
    if bend is not None:
        allowed = np.where(ranges(cells, rates.is_unstable)[1] > 0, unstable, stable)
        _raise_for_initial(found, bend / np.minimum(allowed, faint))


def _of_bends(
    look: Look, signal: Signal, times: tuple[float, ...], boxes: Boxes, found: np.ndarray
) -> None:
    """Likewise, for a signal with slopes."""
    assert signal.slopes is not None
    discretisation, allowed = look.model.discretisation, _BEND * signal.gap
    numbering, cells = discretisation.numbering, boxes.cells
    slopes = np.array([*map(numbering.on_dofs, signal.slopes)])
    places = numbering.nodes, discretisation.domain.mesh.geometry.x
    sizes = *cells.shape[::-1], cells, *slopes.shape
    native.call(SOURCE, "bend", *sizes, slopes, *places, np.array([allowed]), found)
    for t in times if signal.kinks and look.watches_walls and look.harmless < MARKED else ():
        kinks = np.sqrt(signal.kinks(t) / allowed)  # type: ignore[misc]
        np.fmax(found, ranges(cells, numbering.on_dofs(kinks))[1], out=found)
    if signal.formula:
        bend, *ends = boxes.bounds(signal.formula, times)
        extent, _ = _extent(discretisation, np.concatenate(ends))
        _raise_for_initial(found, bend / max(allowed, _BEND * extent))


def _raise_for_initial(found: np.ndarray, hidden: np.ndarray) -> None:
    """A box sticks out of its cell, so it sees some more of any front than the corners do."""
    np.fmax(found, np.where(hidden > MARKED * np.maximum(found, 0.5), MARKED, 0), out=found)


def _of_feature(look: Look, feature: Feature, times: tuple[float, ...], boxes: Boxes) -> np.ndarray:
    discretisation = look.model.discretisation
    if not feature.is_relative:
        return boxes.bounds(feature, look.times, look.harmless).bend.clip(max=MARKED)
    bend, *ends = boxes.bounds(feature, look.times)
    sampled = [values_of(feature, discretisation, t) for t in times]
    extent, magnitude = _extent(discretisation, np.concatenate([*ends, *sampled]))
    size = max(extent, 1e-3 * magnitude, 1e-300)
    found = (bend / _DATA_BEND).clip(max=MARKED * size) / size
    for values in sampled:
        corners = discretisation.numbering.on_dofs(values)[boxes.cells].T
        step = functools.reduce(np.fmax, corners) - functools.reduce(np.fmin, corners)
        np.fmax(found, step / (_DATA_STEP * size), out=found)
    return found


def _extent(discretisation: Discretisation, values: np.ndarray) -> tuple[float, float]:
    """The range of the finite values of all ranks, and their largest magnitude."""
    (low,), (high,) = parallel.extent(discretisation.comm, values[np.isfinite(values), None])
    return high - low, max(-low, high)


def _rates(signal: Signal, t: float) -> Rates:
    if signal.rates is None:
        return Rates(signal.values, *np.zeros((3, len(signal.values))))
    return signal.rates(t)
