"""The values of graphs in x, y, z, t and DOLFINx functions, on a mesh."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError, RunError
from ..formula.evaluation import Batch
from ..formula.formula import Live, live_names
from ..formula.functions import Site
from ..formula.graph import Node, hoisted, parametrised, variable
from ..formula.kernel import Outputs, kernel_for
from ..mesh import transfer
from ..mesh.discretisation import Discretisation
from ..mesh.regions import ALL, Regions, Selection
from ..runtime import hashing, parallel

_SPREAD_SITES = 4  # beside those where a coefficient is extreme


class Sampler:
    """Evaluates graphs at the nodes, with the user's DOLFINx functions as they were last read."""

    def __init__(self, discretisation: Discretisation, regions: Regions) -> None:
        self.discretisation, self.regions = discretisation, regions
        self._seen: dict[Live, np.ndarray] = {}
        self._values: dict[Live, Any] = {}

    def reread(self) -> set[str]:
        """Read the functions that have changed, and return their names. Collective."""
        if not self._seen:
            return set()
        mine = [not np.array_equal(name.entries, seen) for name, seen in self._seen.items()]
        flags = parallel.reduce(self.discretisation.comm, mine)[0]
        changed = [name for name, flag in zip(self._seen, flags, strict=True) if flag]
        for name in changed:
            self._read(name)
        return set(changed)

    def evaluator(
        self, graphs: Mapping[str, Node], nodes: Selection
    ) -> Callable[[float], dict[str, Any]]:
        """Their values at these nodes, at any time. Only making it is collective."""
        live = live_names(graphs.values())
        for name in live:
            if name not in self._seen:
                self._read(name)
        steady: dict[str, Node] = {}
        moving = {name: hoisted(g, {"t", *live}, steady, "steady") for name, g in graphs.items()}
        fixed = {}
        if steady:
            place = dict(zip("xyz", self.discretisation.numbering.coordinates(nodes), strict=True))
            with parallel.together(self.discretisation.comm), np.errstate(all="ignore"):
                fixed = dict(zip(steady, Batch([*steady.values()])(place), strict=True))
        read, size = self._values, len(self.discretisation.mass[nodes])
        fixed = {name: _plain(values) for name, values in fixed.items()}
        arrays = {
            name for name, values in (fixed | {n: read[n] for n in live}).items() if np.ndim(values)
        }
        swept: dict[str, Node] = {}  # what has to be worked out at every node, each time
        for key, graph in moving.items():
            if graph.args and not arrays.isdisjoint(graph.variables):
                swept[key], numbers = parametrised(graph, f"number {len(swept)}")
                fixed |= numbers
        others = [name for name in moving if name not in swept]
        sweep, batch = kernel_for(Outputs(swept), size), Batch([moving[name] for name in others])

        def at(t: float) -> dict[str, Any]:
            inputs: dict[str, Any] = fixed | {"t": np.float64(t)}
            inputs |= {
                name: read[name][nodes] if read[name].ndim else read[name][()] for name in live
            }
            found = {name: np.empty(size) for name in swept}
            if swept:
                sweep(inputs | found)
            with np.errstate(all="ignore"):
                found |= zip(others, map(_plain, batch(inputs)), strict=True)
            return {name: found[name] for name in graphs}

        return at

    def functions(self) -> dict[str, Any]:
        """The values of the DOLFINx functions that evaluators have read, at all unknowns."""
        return {
            name: values if values.ndim else values[()] for name, values in self._values.items()
        }

    def in_cells(self, graph: Node, cells: Selection, key: str) -> np.ndarray:
        """The values of a steady graph at the midpoints of cells. Collective."""
        discretisation = self.discretisation
        inputs: dict[str, Any] = {}
        for name in live_names([graph]):
            if discretisation.is_refined and hasattr(name.function, "x"):
                reason = "cannot be a DOLFINx Function on an adaptive mesh; give a formula"
                raise InputError(reason, key)
            values = transfer.cell_values(name.function, discretisation, key)
            inputs[name] = values[cells] if values.ndim else values
        midpoints = discretisation.midpoints()[cells].T
        with parallel.together(discretisation.comm), np.errstate(all="ignore"):
            try:
                (values,) = Batch([graph])(inputs | dict(zip("xyz", midpoints, strict=True)))
            except RunError as error:
                raise InputError(str(error)) from error
        return np.broadcast_to(values, midpoints.shape[1:])

    def sites(self, region: str | None, graphs: list[Node]) -> list[Site]:
        """A `Survey`, at t = 0. The same on any number of ranks. Collective."""
        comm, numbering = self.discretisation.comm, self.discretisation.numbering
        nodes = self.regions.nodes[region]
        if not parallel.total(comm, len(self.regions.mass[region])):
            nodes = ALL
        parts: dict[str, Node] = {}
        for graph in graphs:
            hoisted(graph, {"phi"}, parts, "part")
        variables = {name: variable(name) for name in ["x", "y", "z", *live_names(graphs)]}
        evaluate = self.evaluator(parts | variables, nodes)
        ids = numbering.ids[nodes]
        with parallel.together(comm):
            values = {k: np.broadcast_to(v, ids.shape) for k, v in evaluate(0.0).items()}
        scores = [sign * np.nan_to_num(values[k], nan=-np.inf) for k in parts for sign in (1, -1)]
        scores += [hashing.uniform(ids, seed) for seed in range(_SPREAD_SITES)]
        mine = []
        for score in scores if len(ids) else ():
            ties = np.flatnonzero(score == score.min())
            best = ties[ids[ties].argmin()]
            mine.append((score[best], ids[best], [float(values[k][best]) for k in variables]))
        rows = zip(*filter(None, comm.allgather(mine)), strict=True)
        chosen = {int(vertex): site for _, vertex, site in map(min, rows)}
        return [dict(zip(variables, site, strict=True)) | {"t": 0.0} for site in chosen.values()]

    def _read(self, name: Live) -> None:
        self._seen[name] = name.entries.copy()
        self._values[name] = transfer.nodal_values(name.function, self.discretisation, name.key)


def _plain(value: Any) -> Any:
    return np.ascontiguousarray(value, np.float64) if np.ndim(value) else np.float64(value)
