"""The energy that the grains store, which may depend on the place and the time."""

from typing import Any

import numpy as np

from ...errors import InputError, RunError
from ...mesh.discretisation import Discretisation
from ...mesh.ragged import Ragged
from ...runtime import native, parallel
from ...stepping.outlook import Influence, change_of
from .graph import SOURCE, taken
from .properties import Properties

_KEY = "stored_energy"


class Stored:
    """On one mesh, for the entries of any rows of `Fractions`. Building it and `at` are collective.

    Attributes:
        by_grain: The energy of each grain, unless it depends on the place or the time.
    """

    def __init__(self, properties: Properties, discretisation: Discretisation) -> None:
        self._properties, self._numbering = properties, discretisation.numbering
        self._graph = graph = properties.terms.graphs[_KEY]
        self.depends_on_time, self.by_grain = "t" in graph.variables, None
        x = self._numbering.coordinates() if graph.variables & {*"xyz"} else np.empty((3, 0))
        self._place = {k: along for k, along in zip("xyz", x, strict=True) if k in graph.variables}
        if not self._place and not self.depends_on_time:
            grains = np.arange(len(properties.ids))
            self.by_grain = self.at(Ragged(np.array([0, len(grains)]), (grains,)), 0.0)

    def at(self, rows: Ragged, t: float) -> np.ndarray:
        """For each entry."""
        grains, properties = rows.arrays[0], self._properties
        if self.by_grain is not None:
            return taken(self.by_grain, grains)
        with parallel.together(self._numbering.comm):
            found = properties.values(_KEY, grains, grains, t=np.float64(t), **self._places(rows))
            if len(bad := np.flatnonzero(~np.isfinite(found))):
                reason = f"is not finite for the grain {properties.ids[grains[bad[0]]]}"
                if self._place:
                    reason += f" at {self._numbering.place(rows.row_numbers()[bad[0]])}"
                raise RunError(f"{_KEY}: {reason}, t = {t:g}") if t else InputError(reason, _KEY)
        return found

    def influence(self, rows: Ragged, now: float) -> tuple[Influence, dict[str, Any]]:
        """Its change from now on where grains meet, and the values of its variables there."""
        rows = rows.taken(nodes := np.flatnonzero(rows.counts > 1))
        grains, places = rows.arrays[0], nodes[rows.row_numbers()]
        state = self._properties.variables(self._graph.variables - {*"xyzt"}, grains, grains)
        state |= {name: along[places] for name, along in self._place.items()} | {"now": now}
        return Influence(None, places, change_of(self._graph)), state

    def _places(self, rows: Ragged) -> dict[str, np.ndarray]:
        return {name: along.repeat(rows.counts) for name, along in self._place.items()}


def density(rows: Ragged, energies: np.ndarray) -> np.ndarray:
    """At each node, the mean of its entries' energies at the current level."""
    found, lists = np.empty(len(rows.starts) - 1), native.record(rows.starts, rows.arrays[0])
    native.call(SOURCE, "stored_density", len(found), lists, rows.arrays[1], energies, found)
    return found
