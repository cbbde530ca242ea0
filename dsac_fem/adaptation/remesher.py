"""When the mesh changes, and to which."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import dolfinx
import numpy as np

from ..analysis import interface
from ..errors import InputError
from ..formula.evaluation import Batch
from ..formula.formula import live_names
from ..formula.graph import Node
from ..initial.values import start_values
from ..mesh.discretisation import Discretisation
from ..mesh.domain import Domain
from ..mesh.refinement.coarse import Coarse
from ..mesh.refinement.domain import RefinedDomain
from ..mesh.refinement.settings import MOST_LEVELS, Refine
from ..mesh.refinement.trees import TooLarge, Trees, Wishes
from ..model.functions import SpaceTimeFunction
from ..runtime import parallel
from ..stepping.nodal import NodalEquation
from ..stepping.state import State
from . import marking

_CELLS_ACROSS = {1: 5, 2: 5, 3: 4}  # an interface, by default; a level costs eightfold in 3D
_BAND = {1: 4.0, 2: 2.0, 3: 1.0}  # interface widths of finest cells, ahead of where they are needed
_PATIENCE = 3.0  # times too much variation across a cell, before the mesh changes
_SHRUNK = 0.7  # of the cells that were needed at the last remesh
_COUNT_EVERY = 8  # steps
_PROBE = 1.5  # interface widths between the points at which data is first looked at
_MOST_PROBES = 4e6  # cells on a rank

type Discretise = Callable[[Domain], NodalEquation]


class Remesher:
    """Its memory is `State.mesh`. All methods are collective.

    Args:
        refine: The settings.
        nodal: The equation on the coarse mesh.
    """

    def __init__(self, refine: Refine, nodal: NodalEquation) -> None:
        self.coarse = coarse = Coarse(nodal.discretisation.domain)
        self._comm, d = coarse.comm, coarse.dimension
        width = -parallel.largest(self._comm, -interface.widths(nodal))
        self._finest = d * _levels(refine, coarse, width)
        spacings = coarse.sizes / math.sqrt(d)
        smallest = (spacings / 2.0 ** (self._finest // d)).max()
        self._width = width = max(width if math.isfinite(width) else 0, 2 * smallest)
        self._probes = np.ceil(d * np.log2(spacings / (_PROBE * width))).astype(np.int64)
        self._probes = self._probes.clip(0, self._finest)
        if (count := (2.0**self._probes).sum()) > _MOST_PROBES * self._comm.size:
            fewer = math.ceil(math.log2(count / _MOST_PROBES / self._comm.size))
            self._probes = (self._probes - fewer).clip(0)
            apart = (spacings / 2 ** (self._probes / d)).max()
            parallel.warn(
                self._comm,
                f"the data is first looked at on points {apart:.2g} apart, so a feature smaller "
                "than that can be missed; more ranks look closer",
            )
        equation = nodal.equation
        graphs = [
            *(m.force for m in equation.media),
            *([nodal.source.graph] if nodal.source else []),
        ]
        self._forcing = [
            graph
            for graph in graphs
            if not graph.variables.isdisjoint("xyz")
            and all(isinstance(n.function, dolfinx.fem.Constant) for n in live_names([graph]))
        ]
        self._lookouts: list[Callable[[float], np.ndarray]] = []
        self._watched: tuple[Trees | None, np.ndarray] = None, np.empty(0)

    def start(
        self, discretise: Discretise, initial: Any
    ) -> tuple[NodalEquation, np.ndarray, dict[str, Any]]:
        """The first mesh, the initial data sampled on it, and the memory."""
        try:
            trees = Trees(self.coarse, self._finest, 2.0**self._probes, least=self._probes)
            self._lookout = trees if self._forcing else None
            self._lookouts = [_at(graph, trees.points) for graph in self._forcing]
            for attempt in range(MOST_LEVELS):
                nodal = discretise(RefinedDomain(trees))
                values = start_values(initial, nodal)
                phi = nodal.discretisation.numbering.on_dofs(values)
                if attempt > 1 and self._worst(nodal, phi) <= _PATIENCE:
                    break
                # The first round only finds the features, and the second lays the band around them.
                trees = self._next(nodal, phi, (0.0,), float(attempt > 0), attempt > 1)
        except TooLarge as error:
            raise InputError(str(error), "refine") from None
        return nodal, values, {"needed": self._needed(nodal, phi)}

    def restored(
        self, keys: np.ndarray, leaves: np.ndarray, aligned: np.ndarray | None = None
    ) -> RefinedDomain:
        return RefinedDomain(Trees(self.coarse, self._finest, leaves, keys=keys, aligned=aligned))

    def candidates(
        self, nodal: NodalEquation, phi: np.ndarray, state: State
    ) -> Iterator[RefinedDomain]:
        """The meshes to go on with, the best first. None if the present one does well."""
        memory, last = state.mesh, state.last
        times = last.t, last.t + last.tau, last.t + 3 * last.tau
        if last.step < memory.get("wait", 0):
            return
        worst = memory["worst"] = self._worst(nodal, phi)
        is_too_coarse = worst > _PATIENCE or self._misses_forcing(_trees(nodal), times)
        if is_too_coarse or (
            last.step % _COUNT_EVERY == 0
            and self._needed(nodal, phi) < _SHRUNK * memory.get("needed", 0)
        ):
            for keeps_cells in (False, True) if is_too_coarse else (False,):
                yield RefinedDomain(self._next(nodal, phi, times, 1.0, keeps_cells))
            self._put_off(state)

    def misses_forcing_now(self, nodal: NodalEquation, t: float) -> bool:
        """Whether a DOLFINx constant has put a source where the mesh would not see it."""
        return bool(live_names(self._forcing)) and self._misses_forcing(_trees(nodal), (t, t))

    def settled(self, nodal: NodalEquation, phi: np.ndarray, state: State) -> None:
        state.mesh = {"needed": self._needed(nodal, phi)}
        state.counters.remeshes += 1

    def _put_off(self, state: State) -> None:
        """Every candidate would have raised the energy."""
        memory = state.mesh
        memory["refused"] = refused = memory.get("refused", 0) + 1
        memory["wait"] = state.last.step + min(2 ** (refused - 1), 64)
        if memory["worst"] > 10 * _PATIENCE and refused > 3 and not memory.get("has_warned"):
            memory["has_warned"] = True
            parallel.warn(
                self._comm,
                f"at t = {state.last.t:g} the mesh cannot follow phi, as refining it would raise "
                "the energy; take shorter steps, or a coarse mesh that resolves the coefficients",
            )

    def _next(
        self,
        nodal: NodalEquation,
        phi: np.ndarray,
        times: tuple[float, ...],
        band: float,
        keeps_cells: bool,
    ) -> Trees:
        trees = _trees(nodal)
        band *= _BAND[self.coarse.dimension] * self._width
        excess = marking.excess(_cells(nodal), phi, nodal.equation.media[0].wells)
        wishes = [marking.of_field(trees, excess, band, keeps_cells)]
        if self._lookout is not None:
            nothing = np.full(len(self._lookout.ids), np.nan)
            wishes.append(Wishes(self._lookout, self._forcing_depths(times), nothing, nothing))
        return Trees(self.coarse, self._finest, trees.leaves, wishes=wishes, band=band)

    def _forcing_depths(self, times: tuple[float, ...]) -> np.ndarray:
        """A narrow source would be lost between coarse vertices, so it is watched on finer ones."""
        assert self._lookout is not None
        depths = np.zeros(len(self._lookout.ids))
        for graph, at in zip(self._forcing, self._lookouts, strict=True):
            for t in times if "t" in graph.variables else times[:1]:
                with parallel.together(self._comm):
                    values = np.nan_to_num(at(t), posinf=0, neginf=0)
                (low,), (high,) = parallel.extent(self._comm, values[:, None])
                if high > low:
                    depths = np.maximum(
                        depths, marking.of_forcing(self._lookout, values, high - low)
                    )
        return depths

    def _misses_forcing(self, trees: Trees, times: tuple[float, ...]) -> bool:
        if self._lookout is None or all(g.variables <= set("xyz") for g in self._forcing):
            return False
        # A level short of what is wished will do.
        short = self._forcing_depths(times[1:]) - self.coarse.dimension
        return trees.lacks(self._lookout, short > self._lookout.births)

    def _worst(self, nodal: NodalEquation, phi: np.ndarray) -> float:
        """The largest excess on any cell that could be finer."""
        if self._watched[0] is not (trees := _trees(nodal)):
            self._watched = trees, _cells(nodal)[trees.generations < self._finest[trees.roots]]
        excess = marking.excess(self._watched[1], phi, nodal.equation.media[0].wells)
        return max(0.0, parallel.largest(self._comm, excess))

    def _needed(self, nodal: NodalEquation, phi: np.ndarray) -> float:
        """About how many cells the field needs."""
        excess = marking.excess(_cells(nodal), phi, nodal.equation.media[0].wells)
        mine = (excess.clip(max=1) ** self.coarse.dimension).sum()
        return parallel.total(self._comm, mine) + len(self.coarse.ids) / 4


def carried(state: State, old: Discretisation, nodal: NodalEquation) -> State:
    """The state on another mesh. Each new value is an old one or a mean of them."""
    new = nodal.discretisation
    source, target = old.domain, new.domain
    assert isinstance(source, RefinedDomain)
    assert isinstance(target, RefinedDomain)

    def transfer(past: list[np.ndarray]) -> list[np.ndarray]:
        values = np.empty((len(source.vertices), len(past)))
        values[source.vertices[old.numbering.nodes]] = np.transpose(
            [*map(old.numbering.on_dofs, past)]
        )
        found = target.trees.interpolated(source.trees, values)
        levels = found[target.vertices[new.numbering.nodes[new.numbering.dofs]]]
        with parallel.together(new.comm):
            fixed = nodal.dirichlet.nodes
            exact = nodal.dirichlet.values(state.last.t)
            levels[fixed] = exact[:, None] + (levels[fixed] - levels[fixed, :1])
        return list(levels.T)

    return state.carried(transfer)


def _at(graph: Node, points: np.ndarray) -> Callable[[float], np.ndarray]:
    """Its values as a function of time, with what its DOLFINx constants hold when it is called."""
    x = np.ascontiguousarray(points.T)
    if not (live := live_names([graph])):
        return SpaceTimeFunction("source", graph).at(x)
    batch, place = Batch([graph]), dict(zip("xyz", x, strict=True))

    def values(t: float) -> np.ndarray:
        numbers = {"t": np.float64(t)} | {name: np.float64(name.entries) for name in live}
        with np.errstate(all="ignore"):
            return np.broadcast_to(batch(place | numbers)[0], len(points))

    return values


def _trees(nodal: NodalEquation) -> Trees:
    assert isinstance(nodal.discretisation.domain, RefinedDomain)
    return nodal.discretisation.domain.trees


def _cells(nodal: NodalEquation) -> np.ndarray:
    return nodal.discretisation.space.dofmap.list


def _levels(refine: Refine, coarse: Coarse, width: float) -> np.ndarray:
    if refine.levels is not None:
        return np.full(len(coarse.ids), refine.levels, dtype=np.int64)
    size = refine.size or width / _CELLS_ACROSS[coarse.dimension] * math.sqrt(coarse.dimension)
    if not math.isfinite(size):
        raise InputError("the potential has no interface to resolve; give levels or size", "refine")
    levels = np.ceil(np.log2(coarse.sizes / size) - 1e-9).clip(0)
    if levels.max() > MOST_LEVELS:
        raise InputError(
            f"would need {levels.max():g} levels; the limit is {MOST_LEVELS}", "refine"
        )
    return levels.astype(np.int64)
