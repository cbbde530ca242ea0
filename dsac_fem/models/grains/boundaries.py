"""The energy and the mobility of the boundary between two grains, and the numbers of the model."""

from typing import Any

import numpy as np

from ...errors import InputError
from ...runtime import native
from .graph import SOURCE, taken
from .profile import NU, K, flat_profile
from .properties import Properties

_LAMBDA = 0.7  # At 1, junctions are the most accurate, but twins leave a mixed wake.
_PARTING = 4.0  # keeps three grains from mixing, where one of them wets the other two
_DRAG = 13.5  # on a junction, which would otherwise hasten coarsening
_SEXTIC = 2.1  # the next term of an edge's energy, over β²
_STRONGEST = 2.0  # σ / width: the jump in stored energy that a profile withstands


class Boundaries:
    """The formulas are evaluated once for each couple of grains that meets. It knows no mesh.

    Attributes:
        are_alike: Whether all boundaries have the same energy and mobility.
        store: Whether there is a stored energy.
        constants: The `Constants` of sweeps.c.
        strongest: The jump in stored energy, over σ, that a profile withstands.
        threshold: The pull of its neighbours, from which a grain enters a node.
        fastest, stiffest: The largest relative mobility and energy in this rank's last layout.
    """

    _spare: int

    def __init__(self, properties: Properties, width: float) -> None:
        self.properties, self.ids, terms = properties, properties.ids, properties.terms
        self.parts_phases = terms.parts_phases and len(np.unique(properties.phases)) > 1
        graphs = terms.graphs["relative_energy"], terms.graphs["relative_mobility"]
        self.are_alike = not (self.parts_phases or any(graph.variables for graph in graphs))
        self.store = not terms.graphs["stored_energy"].is_number(0)
        self.stiffest, self.fastest = (graph.value if self.are_alike else 0.0 for graph in graphs)
        profile, self.strongest = flat_profile(), _STRONGEST / width
        wells = K / width**2, NU, profile.beta, _SEXTIC * profile.beta, _LAMBDA, _PARTING, _DRAG
        self.constants = np.array(
            [*wells, 2 * profile.z / width, self.strongest, self.stiffest, self.fastest]
        )
        self.threshold = K * NU / width**2 / 2
        self._forget(2**8)

    def of(self, lists: np.ndarray, batches: tuple[Any, ...], size: int) -> tuple[Any, Any]:
        """The relative energies and mobilities of the `size` couples in a layout's batches."""
        if self.are_alike:
            return None, None
        places = np.empty(size, np.int32)
        while True:
            room = len(self._keys), self._spare
            spare = native.call(SOURCE, "meet", lists, *batches, *room, self._keys, places)
            if spare >= 0:
                break
            self._forget(4 * len(self._keys))
        if len(new := np.flatnonzero(np.isnan(self._factors[0]) & (self._keys != 0))):
            self._spare, couples = spare, np.divmod(self._keys[new], 2**32)
            energies, mobilities = (self._relative(k, *couples) for k in ("energy", "mobility"))
            if self.parts_phases:
                mobilities *= np.equal(*(self.properties.phases[own] for own in couples))
            self._factors[:, new] = energies, mobilities
        found = taken(self._factors[0], places), taken(self._factors[1], places)
        self.stiffest, self.fastest = (float(own.max(initial=0)) for own in found)
        return found

    def _forget(self, room: int) -> None:
        """Begin an empty hash table, with the couples' keys and their two factors."""
        self._keys, self._factors = np.zeros(room, np.int64), np.full((2, room), np.nan)
        self._spare = room // 4

    def _relative(self, what: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        found = self.properties.values(key := f"relative_{what}", first, second)
        is_fit = (found > 0) if what == "energy" else (found >= 0)
        if (is_bad := ~(is_fit & (found < np.inf))).any():
            k = min(np.flatnonzero(is_bad), key=lambda k: (first[k], second[k]))
            raise InputError(
                f"must be {'above zero' if what == 'energy' else 'zero or more'}, but is "
                f"{found[k]:g} for the grains {self.ids[first[k]]} and {self.ids[second[k]]}",
                key,
            )
        return found
