"""One step of the θ-method, solved by projected sweeps. All is collective."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...mesh.ragged import Ragged
from ...runtime import parallel
from .boundaries import Boundaries
from .layout import Layout

_MOST_SWEEPS, _MOST_RINGS = 2000, 200
_PATIENCE = 25  # sweeps without a gain, after which the moves are made shorter
_RUN_UP = 12  # sweeps in which over-relaxed moves may still grow
_BOLDNESS = 2.0, 1.0, 0.5  # as `Layout.sweep` takes it
# After so many sweeps, what is left lies in small cells or fast boundaries, which get so many more.
_EVEN_SWEEPS, _LOCAL_SWEEPS = 8, 4
_HELD = 0.5  # of the share that a solve may leave: the motion that the ends of the lists may cost


class Task(NamedTuple):
    """What to solve, and how well.

    Attributes:
        tau: The length of the step.
        rates: M σ at each node.
        stored: Gives the energy over σ for the entries of some rows, if there is any.
        weights, judged: Those that extrapolate the levels to the first guess, and to the values
            from which the error is estimated.
        share, most: The error that may be left: that share of the change, and no more than this.
            All three are root mean squares over the boundaries.
    """

    theta: float
    tau: float
    rates: np.ndarray
    stored: Callable[[Ragged], np.ndarray | None]
    weights: tuple[float, float]
    judged: tuple[float, float]
    share: float
    most: float


class Solution(NamedTuple):
    """
    Attributes:
        rows: With the new level before the others, and ringed for the next step.
        comparison: That of its `Layout`, with the weights that the task is `judged` by.
        missed: The error that is left beyond what the task allows.
    """

    rows: Ragged
    comparison: np.ndarray
    sweeps: int
    missed: float


def solve(layout: Layout, boundaries: Boundaries, task: Task) -> Solution:
    """A grain can only enter the nodes that list it. Where it has come to the end of those and
    pushes on, it is listed one node farther, and the sweeps go on."""
    graph, sweeps = layout.graph, 0
    guess: tuple[float, float] | np.ndarray = task.weights
    before: np.ndarray | None = layout.rows.arrays[1]
    for _ in range(_MOST_RINGS):
        starts, (grains, *levels) = layout.rows
        stored = task.stored(layout.rows)
        layout.start(task.theta, task.tau, task.rates, stored, guess)
        count, error, allowed, change, boundary = _sweep(layout, task)
        new, sweeps = layout.solution(), sweeps + count
        ahead = Ragged(starts, (grains, new, *levels[:2]))
        rows, mine = graph.ringed(ahead, before, (boundaries.threshold, task.rates))
        spread = 0 if stored is None or not len(stored) else np.ptp(stored)
        factors = [boundaries.fastest, boundaries.stiffest, spread / boundaries.strongest]
        (pull,), (fastest, *stiffest) = parallel.reduce(graph.comm, [mine], factors)
        held = task.tau * fastest * max(stiffest) * pull / boundary - _HELD * task.share * change
        if held <= 0 or error > allowed:
            break
        wider = graph.ringed(Ragged(starts, (grains, new + levels[0], *levels[:3], new)))[0]
        (grains, _, *levels, guess), before = wider.arrays, None
        layout = Layout(graph, Ragged(wider.starts, (grains, *levels)), boundaries)
    return Solution(rows, layout.comparison(task.judged), sweeps, max(error - allowed, held, 0))


def _sweep(layout: Layout, task: Task) -> tuple[int, float, float, float, float]:
    """The number of sweeps; the error that is left, that allowed, and the change, as root mean
    squares; and the measure of the boundaries, over which those are taken."""
    comm, best, waited, stage = layout.graph.comm, math.inf, 0, 0
    for count in range(1, _MOST_SWEEPS + 1):
        mine = layout.sweep(_BOLDNESS[stage])
        if count in (1, 8, 64):  # the change is soon known
            boundary, squares, _ = parallel.reduce(comm, layout.comparison((0, 0)).tolist())[0]
            boundary += 1e-300
            change = math.sqrt(squares / boundary)
            allowed = max(min(task.share * change, task.most), 1e-13)
        error = math.sqrt(parallel.total(comm, mine) / boundary)
        if error <= allowed:
            break
        is_gain = error < 0.95 * best or count <= _RUN_UP
        best, waited = (error, 0) if is_gain else (best, waited + 1)
        if waited > _PATIENCE:
            if (stage := stage + 1) == len(_BOLDNESS):
                break
            best, waited = error, 0
        for _ in range(_LOCAL_SWEEPS * (count >= _EVEN_SWEEPS)):
            layout.sweep(_BOLDNESS[stage], allowed)
    return count, error, allowed, change, boundary
