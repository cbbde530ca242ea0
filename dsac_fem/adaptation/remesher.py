"""When the mesh changes, and to which."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from ..formula.formula import graph_of
from ..formula.graph import Node, has_calls
from ..initial.values import start_values
from ..linalg.linear import SolveError
from ..mesh.discretisation import Discretisation
from ..mesh.domain import Domain
from ..mesh.refinement.coarse import Coarse
from ..mesh.refinement.domain import RefinedDomain
from ..mesh.refinement.settings import MOST_LEVELS, Refine
from ..mesh.refinement.trees import TooLarge, Trees
from ..models.allen_cahn import interface
from ..models.allen_cahn.nodal import NodalEquation
from ..models.allen_cahn.outlook import Outlook
from ..models.allen_cahn.stepper import Stepper
from ..runtime import native, parallel
from . import lookout, marking
from .carrying import carried, trees_of
from .marking import Look
from .resolution import Resolution
from .watch import Watch

_PATIENCE = 3.0  # times too much variation across a cell, before the mesh changes
_SHRUNK = 0.7  # of the cells that were needed at the last remesh
_COUNT_EVERY = 8  # steps
_LONGEST_WAIT = 64  # steps, after coarsening would have raised the energy


class Remesher:
    """Its memory is `State.remeshing`. All methods are collective.

    Args:
        refine: The settings.
        domain: The coarsest mesh.
        discretise: `NodalEquation`, with the model and the safeguards filled in.
    """

    def __init__(
        self, refine: Refine, domain: Domain, discretise: Callable[..., NodalEquation]
    ) -> None:
        self._coarse = Coarse(domain)
        self._comm, self._discretise = self._coarse.comm, discretise
        self._lookout: NodalEquation | None = None
        self._last_watch: Watch | None = None
        native.load(marking.SOURCE, self._comm)
        roots = np.zeros(len(self._coarse.ids), np.int64)
        with _as_input_error():
            nodal = self._on(Trees(self._coarse, roots, roots + 1, aligned=roots - 1))
            self._where = _graph(refine.where, nodal.equation.epsilon)
            width = self._width(nodal)
            self._resolution = Resolution(refine, self._coarse, width)
            # An interface may be thinner between the coarse vertices than at any of them.
            while (found := self._lookout_for(nodal)) and self._width(found) < 0.9 * width:
                width, self._lookout = self._width(found), None
                self._resolution = Resolution(refine, self._coarse, width)
        if self._resolution.shortfall:
            parallel.warn(self._comm, self._resolution.shortfall)

    def start(self, initial: Any) -> tuple[NodalEquation, np.ndarray, dict[str, Any]]:
        """The first mesh, the initial data sampled on it, and the memory."""
        with _as_input_error():
            nodal = self._lookout or lookout.even(self._coarse, self._resolution, self._on)
            for attempt in range(MOST_LEVELS):
                look = Look(nodal, start_values(initial, nodal), (0.0,), 0.0, math.inf)
                if attempt > 1 and self._watch(nodal).worst(look) <= _PATIENCE:
                    break
                # The first round only finds the features, and the second lays the band around them.
                nodal = self._next(look, None, attempt > 1, has_band=attempt > 0)
        return look.nodal, look.phi, {"needed": self._watch(look.nodal).needed(look)}

    def restored(
        self,
        bounds: tuple[float, float],
        keys: np.ndarray,
        leaves: np.ndarray,
        aligned: np.ndarray | None = None,
    ) -> NodalEquation:
        finest = self._resolution.finest
        return self._on(Trees(self._coarse, finest, leaves, keys=keys, aligned=aligned), bounds)

    def discretised(
        self, discretisation: Discretisation, bounds: tuple[float, float] | None
    ) -> NodalEquation:
        """The equation on a mesh. It knows the extremes of the data between the vertices."""
        survey = self._lookout and self._lookout.sampler.sites
        return self._discretise(discretisation, bounds=bounds, further_survey=survey)

    def reread(self, t: float) -> None:
        """Show the look-out what the user has written into the model's functions."""
        if self._lookout is not None:
            self._lookout.reread(t)

    def outlooks(self, stepper: Stepper) -> list[Outlook]:
        """What the data will do between the vertices."""
        watch, state = self._watch(stepper.nodal), stepper.state
        if watch.lookout is None:
            return []
        phi, is_new = watch.carry(state.levels[0]), watch.carry.is_new[watch.carry.vertices]
        return [Outlook(watch.lookout, phi, None, state.last, stepper.method.safeguards, is_new)]

    def before_step(self, stepper: Stepper, end: float, most_energy: float) -> Stepper:
        """A stepper whose mesh sees what the data does up to the time `end`."""
        nodal, t = stepper.nodal, stepper.state.last.t
        moves = nodal.may_change or (self._where is not None and "t" in self._where.variables)
        if not moves and end <= 2 * marking.horizon(nodal, t):
            return stepper
        times = t, (t + end) / 2, end
        # The present was looked at after the last step, unless `where` needs the whole span.
        look = _look(stepper, times if self._where is not None else times[1:])
        if self._watch(nodal).worst(look) <= _PATIENCE:
            return stepper
        stepper.fix_amount()
        return self._refined(stepper, times, most_energy)

    def after_change(self, stepper: Stepper, most_energy: float) -> Stepper:
        """A stepper whose mesh fits φ as it is now. Only a refinement may pass that energy."""
        state, watch = stepper.state, self._watch(stepper.nodal)
        look, memory = _look(stepper, (state.last.t,)), state.remeshing
        if watch.worst(look) > _PATIENCE:
            return self._refined(stepper, look.times, most_energy)
        if state.last.step < memory.get("wait", 0):
            return stepper
        if not np.array_equal(watch.trees.aligned, watch.trees.finest):
            # The run was resumed with other levels, which the energy may put off once.
            if memory.get("refused"):
                return self._refined(stepper, look.times, most_energy)
        elif not self._has_shrunk(stepper):
            return stepper
        if fitted := self._fitted(stepper, look.times, most_energy):
            return fitted
        memory["refused"] = memory.get("refused", 0) + 1
        memory["wait"] = state.last.step + min(2 ** memory["refused"], _LONGEST_WAIT)
        return stepper

    def _has_shrunk(self, stepper: Stepper) -> bool:
        """Whether the field needs far fewer cells, and the time they were made for has come."""
        last, memory = stepper.state.last, stepper.state.remeshing
        if last.step % _COUNT_EVERY or last.t < memory.get("made for", 0):
            return False
        needed = self._watch(stepper.nodal).needed(_look(stepper, (last.t,)))
        return needed < _SHRUNK * memory.setdefault("needed", needed)

    def _fitted(
        self, stepper: Stepper, times: tuple[float, ...], most_energy: float
    ) -> Stepper | None:
        """On the mesh that is wished for, finer and coarser, unless that breaks a promise."""
        new = self._moved(stepper, times, keeps_cells=False)
        if not (_is_repaired(new) and new.state.last.energy <= most_energy):
            return None
        return self._settled(new, times, 0.0)

    def _refined(self, stepper: Stepper, times: tuple[float, ...], most_energy: float) -> Stepper:
        """If need be, on a mesh that only adds cells. That one is never refused."""
        if fitted := self._fitted(stepper, times, most_energy):
            return fitted
        new = self._moved(stepper, times, keeps_cells=True)
        nodal, last = new.nodal, stepper.state.last
        if not _is_repaired(new):
            what = nodal.equation.conserve
            self._say_once(new, "conserve", f"changed the {what}, which the next steps restore")
        most_energy += nodal.energy_rounding
        if new.state.last.energy > most_energy and not nodal.energy_varies:
            new.relax(most_energy, marking.allowance(nodal))
        if new.state.last.energy > most_energy:
            seen = "data that varies in space" if nodal.energy_varies else "phi than the old ones"
            self._say_once(
                new,
                "energy",
                f"raised the energy by {new.state.last.energy - last.energy:.3g}, as finer cells "
                f"see more of {seen}; that may happen again, but no step raises it",
            )
        return self._settled(new, times, stepper.state.remeshing.get("needed", 0.0))

    def _moved(self, stepper: Stepper, times: tuple[float, ...], keeps_cells: bool) -> Stepper:
        """New vertices may show that yet more are needed."""
        for attempt in range(MOST_LEVELS):
            old = stepper.nodal
            new = self._next(_look(stepper, times), old.equation.bounds, keeps_cells or attempt > 0)
            stepper = stepper.successor(new, carried(stepper.state, old, new))
            is_as_before = new.discretisation.vertices == old.discretisation.vertices and attempt
            if is_as_before or self._watch(new).worst(_look(stepper, times)) <= _PATIENCE:
                break
        return stepper

    def _settled(self, stepper: Stepper, times: tuple[float, ...], least_needed: float) -> Stepper:
        state, needed = stepper.state, self._watch(stepper.nodal).needed(_look(stepper, times))
        said = state.remeshing.get("said", [])
        state.remeshing = {"needed": max(needed, least_needed), "made for": times[-1], "said": said}
        state.step_to_regain = max(state.step_to_regain, state.last.tau)
        state.counters.remeshes += 1
        return stepper

    def _say_once(self, stepper: Stepper, kind: str, effect: str) -> None:
        if kind not in (said := stepper.state.remeshing.setdefault("said", [])):
            said.append(kind)
            parallel.warn(self._comm, f"at t = {stepper.state.last.t:g} refining the mesh {effect}")

    def _next(
        self,
        look: Look,
        bounds: tuple[float, float] | None,
        keeps_cells: bool,
        has_band: bool = True,
    ) -> NodalEquation:
        band, finest = has_band * self._resolution.band, self._resolution.finest
        wishes = self._watch(look.nodal).wishes(look, band, keeps_cells)
        trees = Trees(self._coarse, finest, trees_of(look.nodal).leaves, wishes=wishes, band=band)
        return self._on(trees, bounds)

    def _watch(self, nodal: NodalEquation) -> Watch:
        watch, finer = self._last_watch, self._lookout_for(nodal)
        if watch is None or watch.trees is not trees_of(nodal) or watch.lookout is not finer:
            watch = self._last_watch = Watch(nodal, finer, self._where)
        return watch

    def _lookout_for(self, nodal: NodalEquation) -> NodalEquation | None:
        """A Python function may begin to vary in space at any time."""
        if self._lookout is None and nodal.varies:
            even = lookout.even(self._coarse, self._resolution, self._on)
            self._lookout = lookout.sharpened(even, self._resolution, self._on)
        return self._lookout

    def _on(self, trees: Trees, bounds: tuple[float, float] | None = None) -> NodalEquation:
        return self.discretised(Discretisation(RefinedDomain(trees)), bounds)

    def _width(self, nodal: NodalEquation) -> float:
        return -parallel.largest(self._comm, -interface.widths(nodal))


def _look(stepper: Stepper, times: tuple[float, ...]) -> Look:
    state = stepper.state
    return Look(stepper.nodal, state.levels[0], times, state.last.multiplier, 1.0)


def _is_repaired(stepper: Stepper) -> bool:
    try:
        stepper.repair()
    except SolveError:
        return False
    return True


def _graph(where: Any, epsilon: Node) -> Node | None:
    if where is None:
        return None
    if has_calls(graph := graph_of(where, "refine.where", "xyzt", epsilon)):
        raise InputError("cannot use an epsilon that is a Python function", "refine.where")
    return graph


@contextlib.contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except TooLarge as error:
        raise InputError(str(error), "refine") from None
