"""What the formulas of a model can know of each grain, and of each couple of grains."""

import contextlib
from typing import Any

import numpy as np

from ...analysis.appearance import Appearance
from ...crystals import twins
from ...errors import InputError
from ...formula.evaluation import Batch
from ...formula.parser import deviation_in
from ...runtime import hashing, parallel
from ...stepping.traits import Formulas
from .settings import Terms
from .texture import orientations_of, phases_of

_SAMPLES = 100_000  # couples, in a fingerprint


class Properties:
    """It knows no mesh. A grain is given by its place in `ids`. Building it is collective.

    Args:
        terms: The model.
        ids: Those of all grains.
        given: What the initial data tells of them.

    Attributes:
        appearance: That, with a row for each grain, and with what the table says.
        phases: The number of each grain's phase.
        columns: A value for each grain, under each name that the table or a map has.
    """

    def __init__(
        self, terms: Terms, ids: np.ndarray, given: Appearance, comm: parallel.Comm
    ) -> None:
        self.terms, self.ids, self.given = terms, ids, given
        self._orientations = own = orientations_of(terms, given.orientations, ids, comm)
        with parallel.together(comm):
            self.phases = phases_of(terms, given.orientations, ids)
            listed = self._listed(given)
            self.columns = (own.table if own else {}) | {"phase": self.phases} | listed
            for key, graph in terms.graphs.items():
                named = {terms.columns[k][0] for k in graph.variables if k in terms.columns}
                if lacking := named - {*self.columns}:
                    raise InputError(
                        f"names {min(lacking)}, which only a map with an orientation for each "
                        "pixel has; give it as a column of the table",
                        key,
                    )
        shown = {"grain": ids} | listed if listed else None
        self.appearance = given._replace(orientations=own, properties=shown)

    def values(self, key: str, first: np.ndarray, second: np.ndarray, **more: Any) -> np.ndarray:
        """Of one of the model's three formulas, for the couples of these grains."""
        graph = self.terms.graphs[key]
        inputs = self.variables(graph.variables - {*more}, first, second) | more
        with np.errstate(all="ignore"):
            return np.broadcast_to(Batch([graph])(inputs)[0], len(first)).astype(float)

    def variables(self, names: Any, first: np.ndarray, second: np.ndarray) -> dict[str, Any]:
        """The values of these names, for the couples of these grains."""
        return {name: self._variable(name, first, second).astype(float) for name in names}

    def fingerprint(self) -> dict[str, Any]:
        """Of the formulas' values: for every couple of few grains, or for some of each of many."""
        ids, found = self.ids, dict[str, Any]()
        places = np.arange(len(ids))
        gaps = np.arange(1, min(len(ids), _SAMPLES // len(ids) + 2))[:, None]
        couples = np.sort([np.tile(places, len(gaps)), ((places + gaps) % len(ids)).ravel()], 0)
        somewhere = dict.fromkeys("xyzt", np.float64(0))
        for key, graph in self.terms.graphs.items():
            found[key] = [graph.value]
            if graph.variables:
                rows = (places, places) if key == "stored_energy" else couples
                values = np.nan_to_num(
                    self.values(key, rows[0], rows[1], **somewhere), posinf=0, neginf=0
                )
                found[key] = [hashing.uniform(np.arange(len(values)), k) @ values for k in (3, 4)]
                found["the ids of the grains"] = f"{hashing.scramble(ids).sum():016x}"
        return found

    def formulas(self) -> Formulas:
        """With the columns that they name, and the symmetry that a misorientation depends on."""
        terms, ids, own = self.terms, self.ids, self._orientations
        weights, named = hashing.uniform(np.arange(len(ids)), 5), terms.named_columns
        facts: dict[str, Any] = {
            f"the column {k}": [weights @ self.columns[k], weights @ np.abs(self.columns[k])]
            for k in named
        }
        facts["symmetry"] = repr(own and sorted(own.symmetries.items()))
        choices = {"i": ids.astype(float), "j": ids.astype(float), "csl": np.arange(30.0)}
        choices |= {k: 1.0 * self.columns[c] for k, (c, _) in terms.columns.items() if c in named}
        return Formulas(terms.graphs, {"misorientation": (0.0, 180.0)}, choices, facts)

    def warnings(self) -> list[str]:
        own, (name, _) = self._orientations, self.terms.needs_symmetry or ("", "")
        if own and own.is_assumed_cubic and name:
            return [f"{name} takes the crystals to be cubic; set `symmetry` to say what they are"]
        return []

    def _listed(self, given: Appearance) -> dict[str, np.ndarray]:
        """The columns of the map, and those of the table that hold a number for every grain."""
        found, table = dict[str, np.ndarray](), self.terms.table
        if (own := given.properties) and np.isin(self.ids, own["grain"]).all():
            rows = np.searchsorted(own["grain"], self.ids)
            found = {name: values[rows] for name, values in own.items() if name != "grain"}
        for name in table.names if table else ():
            assert table is not None
            if name in self.terms.named_columns:
                found |= table.columns([name], self.ids)
            elif name in self.terms.columns:
                with contextlib.suppress(InputError):
                    found |= table.columns([name], self.ids)
        return found

    def _variable(self, name: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        if name in self.terms.columns:
            column, is_js = self.terms.columns[name]
            return self.columns[column][second if is_js else first]
        if name in ("i", "j"):
            return self.ids[second if name == "j" else first]
        assert self._orientations is not None
        if name == "misorientation":
            return self._orientations.misorientations(first, second)
        if name == "csl":
            return twins.coincidences(self._orientations, first, second)
        return twins.deviations(self._orientations, first, second, *deviation_in(name))
