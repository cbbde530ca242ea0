"""When the mesh changes, and to which."""

import contextlib
import dataclasses
import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from ..formula.formula import Formula, graph_of
from ..formula.graph import Node, has_calls
from ..mesh.discretisation import Discretisation
from ..mesh.domain import Domain
from ..mesh.refinement.carrier import Carrier
from ..mesh.refinement.coarse import Coarse
from ..mesh.refinement.discretisation import RefinedDiscretisation
from ..mesh.refinement.domain import RefinedDomain
from ..mesh.refinement.settings import MOST_LEVELS, Refine
from ..mesh.refinement.trees import TooLarge, Trees
from ..runtime import native, parallel
from ..stepping.protocols import Initial, Kin, Model, Stepper
from ..stepping.state import State
from ..stepping.traits import STABLE
from . import lookout, marking
from .marking import Look, mesh_of
from .resolution import Resolution
from .watch import Watch

_SHRUNK = 0.7  # of the cells that were needed at the last remesh
_COUNT_EVERY = 8  # steps
_LONGEST_WAIT = 64  # steps, after coarsening would have raised the energy


class Remesher:
    """Its memory is `State.remeshing`. All methods are collective.

    Args:
        refine: The settings.
        domain: The coarsest mesh.
        build: The class of the model, with its `Setup` filled in.
        initial: The user's initial data.
        is_corrected: As for a `Discretisation`.
    """

    def __init__(
        self,
        refine: Refine,
        domain: Domain,
        build: Callable[..., Model],
        initial: Any,
        is_corrected: bool,
    ) -> None:
        self._coarse, self._is_corrected = Coarse(domain, is_corrected), is_corrected
        self._comm, self._build = self._coarse.comm, build
        self._lookout: Model | None = None
        self._last_watch: Watch | None = None
        native.load(marking.SOURCE, self._comm)
        roots = np.zeros(len(self._coarse.ids), np.int64)
        with _as_input_error():
            # A model may take its width from the finest cells, if those are given.
            is_given = refine.levels is not None or refine.size is not None
            finest = Resolution(refine, self._coarse, math.inf, 1).finest if is_given else roots
            model = self._on(Trees(self._coarse, finest, roots + 1, aligned=roots - 1))
            self._where = _graph(refine.where, model.epsilon)
            across = model.cells_across(width := self._width(model))
            self._resolution = Resolution(refine, self._coarse, width, across)
            finest = self._resolution.finest
            if not np.array_equal(finest, mesh_of(model).trees.finest):
                model = self._on(Trees(self._coarse, finest, roots + 1, aligned=roots - 1))
            model.require_room(initial)
            # An interface may be thinner between the coarse vertices than at any of them.
            while (found := self._lookout_for(model)) and self._width(found) < 0.9 * width:
                width, self._lookout = self._width(found), None
                across = found.cells_across(width)
                self._resolution = Resolution(refine, self._coarse, width, across)
        is_formula = isinstance(initial, str | Formula | numbers.Real)
        if self._resolution.shortfall and (model.data.is_sampled or not is_formula):
            parallel.warn(self._comm, self._resolution.shortfall)

    def start(self, initial: Any) -> tuple[Model, State]:
        """The model on the first mesh, and the initial data sampled on that."""
        with _as_input_error():
            model = self._lookout or lookout.even(self._coarse, self._resolution, self._on)
            origin = None  # formulas are looked into once the vertices have nothing more to show
            for attempt in range(MOST_LEVELS):
                state = model.first_state(initial)
                look = Look(model, state.fields, state.last, (0.0,), math.inf, origin)
                is_done = attempt > 1 and self._watch(model).is_content(look)
                if is_done and not origin:
                    look = dataclasses.replace(look, initial=(origin := Initial(initial)))
                    is_done = self._watch(model).is_content(look)
                if is_done:
                    break
                # The first round only finds the features, and the second lays the band around them.
                model = self._next(look, None, attempt > 1, has_band=attempt > 0)
        look = dataclasses.replace(look, initial=None)
        state.remeshing = {"needed": self._watch(look.model).needed(look)}
        return look.model, state

    def restored(
        self, earlier: Model, keys: np.ndarray, leaves: np.ndarray, aligned: Any = None
    ) -> Model:
        """The model on the mesh that has this `Discretisation.refinement`."""
        finest = self._resolution.finest
        return self._on(Trees(self._coarse, finest, leaves, keys=keys, aligned=aligned), earlier)

    def build(self, discretisation: Discretisation, kin: Kin) -> Model:
        """The model on a mesh. It knows the extremes of the data between the vertices."""
        return self._build(discretisation, kin._replace(lookout=self._lookout))

    def reread(self, t: float) -> None:
        """Show the look-out what the user has written into the model's functions."""
        if self._lookout is not None:
            self._lookout.reread(t)

    def wants_cells(self, stepper: Stepper, start: float, end: float) -> bool:
        """Whether the data between these times would have the mesh refined."""
        if not stepper.model.data.varies_in_space:
            return False
        return not self._watch(stepper.model).is_content(_look(stepper, (start, end)))

    def before_step(self, stepper: Stepper, end: float, most_energy: float) -> Stepper:
        """A stepper whose mesh sees what the data does up to the time `end`."""
        model, t = stepper.model, stepper.state.last.t
        moves = model.data.may_change or (self._where is not None and "t" in self._where.variables)
        if not moves and t and end <= 2 * marking.horizon(model, t):
            return stepper
        times = t, (t + end) / 2, end
        if self._watch(model).is_content(_look(stepper, times)):
            return stepper
        stepper.fix_amounts()
        return self._refined(stepper, times, most_energy)

    def after_change(self, stepper: Stepper, most_energy: float) -> Stepper:
        """A stepper whose mesh fits φ as it is now. Only a refinement may pass that energy."""
        state, watch = stepper.state, self._watch(stepper.model)
        look, memory = _look(stepper, (state.last.t,)), state.remeshing
        put_off = marking.MARKED * stepper.model.data.may_change  # to `before_step`
        if not watch.is_content(dataclasses.replace(look, harmless=put_off)):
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
        needed = self._watch(stepper.model).needed(_look(stepper, (last.t,)))
        return needed < _SHRUNK * memory.setdefault("needed", needed)

    def _fitted(
        self, stepper: Stepper, times: tuple[float, ...], most_energy: float
    ) -> Stepper | None:
        """On the mesh that is wished for, finer and coarser, unless that breaks a promise."""
        new = self._moved(stepper, times, keeps_cells=False)
        if new.repair() or new.state.last.energy > most_energy:
            return None
        return self._settled(new, times, 0.0)

    def _refined(self, stepper: Stepper, times: tuple[float, ...], most_energy: float) -> Stepper:
        """If need be, on a mesh that only adds cells. That one is never refused."""
        if fitted := self._fitted(stepper, times, most_energy):
            return fitted
        new = self._moved(stepper, times, keeps_cells=True)
        model, last = new.model, stepper.state.last
        if what := new.repair():
            self._say_once(new, "conserve", f"changed the {what}, which the next steps restore")
        most_energy += model.energy_rounding
        energy_varies = model.data.energy_varies_in_space
        if new.state.last.energy > most_energy and not energy_varies:
            new.relax(most_energy, STABLE)
        if new.state.last.energy > most_energy:
            seen = "data that varies in space" if energy_varies else "phi than the old ones"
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
            old = stepper.model
            new = self._next(_look(stepper, times), old, keeps_cells or attempt > 0)
            state = stepper.state.carried(Carrier(mesh_of(old), mesh_of(new)))
            new.impose(state)
            stepper = new.stepper(state)
            is_as_before = new.discretisation.vertices == old.discretisation.vertices and attempt
            if is_as_before or self._watch(new).is_content(_look(stepper, times)):
                break
        return stepper

    def _settled(self, stepper: Stepper, times: tuple[float, ...], least_needed: float) -> Stepper:
        state, needed = stepper.state, self._watch(stepper.model).needed(_look(stepper, times))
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
        earlier: Model | None,
        keeps_cells: bool,
        has_band: bool = True,
    ) -> Model:
        band, finest = has_band * self._resolution.band, self._resolution.finest
        wishes = self._watch(look.model).wishes(look, band, keeps_cells)
        trees = Trees(
            self._coarse, finest, mesh_of(look.model).trees.leaves, wishes=wishes, band=band
        )
        return self._on(trees, earlier)

    def _watch(self, model: Model) -> Watch:
        watch, finer = self._last_watch, self._lookout_for(model) if model.data.is_sampled else None
        if watch is None or watch.trees is not mesh_of(model).trees or watch.lookout is not finer:
            watch = self._last_watch = Watch(model, finer, self._where)
        return watch

    def _lookout_for(self, model: Model) -> Model | None:
        """A Python function may begin to vary in space at any time."""
        if self._lookout is None and model.data.varies_in_space:
            even = lookout.even(self._coarse, self._resolution, self._on)
            self._lookout = lookout.sharpened(even, self._resolution, self._on)
        return self._lookout

    def _on(self, trees: Trees, earlier: Model | None = None) -> Model:
        return self.build(
            RefinedDiscretisation(RefinedDomain(trees), self._is_corrected), Kin(earlier)
        )

    def _width(self, model: Model) -> float:
        return -parallel.largest(self._comm, -model.widths())


def _look(stepper: Stepper, times: tuple[float, ...]) -> Look:
    state = stepper.state
    return Look(stepper.model, state.fields, state.last, times, 1.0, None, state.watches_walls)


def _graph(where: Any, epsilon: Node | None) -> Node | None:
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
