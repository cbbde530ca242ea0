"""Fixed values at the nodes."""

from collections.abc import Mapping

import numpy as np

from ...errors import InputError, RunError
from ...formula.functions import SpaceTimeFunction
from ...mesh.discretisation import Discretisation
from ...runtime import parallel
from ...stepping.bounds import UNBOUNDED, Bounds, outside


class Dirichlet:
    """The nodes with a fixed value. Where two boundaries meet, the later one holds.

    Attributes:
        graphs: The nodes of each boundary, and the graph of its value.
    """

    def __init__(
        self, given: Mapping[str, SpaceTimeFunction], bounds: Bounds, discretisation: Discretisation
    ) -> None:
        self._bounds, self._comm = bounds, discretisation.comm
        on_boundary = {name: discretisation.boundary_unknowns(name) for name in given}
        self.nodes = np.unique(np.concatenate([np.empty(0, np.intp), *on_boundary.values()]))
        self.steady = all(field.steady for field in given.values())
        self.graphs = [(on_boundary[name], f.node) for name, f in given.items()]
        self._parts = [
            (
                field.key,
                np.searchsorted(self.nodes, nodes),
                field.at(discretisation.numbering.coordinates(nodes)),
            )
            for field, nodes in zip(given.values(), on_boundary.values(), strict=True)
        ]

    def impose(self, values: np.ndarray, t: float) -> None:
        """Write them into an array over the unknowns. Collective."""
        with parallel.together(self._comm):
            values[self.nodes] = self.values(t)

    def values(self, t: float) -> np.ndarray:
        values = np.empty(len(self.nodes))
        lower, upper = self._bounds
        for key, places, at_time in self._parts:
            values[places] = part = at_time(t)
            if (is_outside := outside(part, (lower, upper))).any():
                reason = f"is {part[is_outside][0]:g} at t = {t:g}"
                if self._bounds != UNBOUNDED:
                    reason += f", outside the bounds [{lower:g}, {upper:g}]; give wider ones"
                raise RunError(f"{key}: {reason}") if t else InputError(reason, key)
        return values.clip(lower, upper)
