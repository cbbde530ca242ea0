"""The energy and the mobility of the boundary between two grains, and the energy stored in each."""

import functools
from typing import Any

import numpy as np

from ...crystals.orientations import Orientations
from ...errors import InputError
from ...formula.evaluation import Batch
from ...runtime import hashing, parallel
from ...stepping.traits import Formulas
from .settings import OF_PAIR, Terms

EQUAL = 1.5  # γ of a boundary that has the energy σ
LEAST, MOST = 0.25, 1.3  # of the relative energy: beyond, a boundary is too wide or too thin
# γ, and the energy of a flat boundary at rest, over that for `EQUAL`.
_GAMMAS = 0.52, 0.55, 0.6, 0.7, 0.8, 1, 1.25, EQUAL, 2, 3, 5
_ENERGIES = 0.209, 0.324, 0.443, 0.593, 0.691, 0.822, 0.927, 1, 1.098, 1.212, 1.328
_LEAST_EASE = 1e-30
_SAMPLES = 100_000  # couples, in a fingerprint
_STRONG = 0.25  # a jump in stored energy, over m, that bends the profile enough to slow it by 5%


def gamma_of(energies: np.ndarray) -> np.ndarray:
    return np.where(energies == 1, EQUAL, 0.5 + np.exp(_curve()(energies)))


@functools.cache
def _curve() -> Any:
    from scipy.interpolate import CubicSpline

    return CubicSpline(_ENERGIES, np.log(np.subtract(_GAMMAS, 0.5)))


class Boundaries:
    """Formulas are evaluated only for the couples that share a node. It lasts for a whole run.

    Attributes:
        barrier: m, the height of the energy density.
        differ: Whether the boundaries do.
        depend_on_grains: Whether they or the stored energies do.
        orientations: A row for each grain, once the initial data has given them.
    """

    orientations: Orientations | None = None

    def __init__(self, terms: Terms, width: float) -> None:
        self._terms, self._width, self.barrier = terms, width, 6 * terms.energy / width
        varying = [key for key, graph in terms.graphs.items() if graph.variables]
        self.depend_on_grains, self.differ = bool(varying), bool({*varying} - {"stored_energy"})
        self._ids, self._said = np.empty(0), set[str]()

    def of(
        self, ids: np.ndarray, couples: np.ndarray | None, comm: parallel.Comm
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """γ and the relative L of each couple, and each grain's stored energy over m. Collective.

        A couple is a row of two places in `ids`. Without any, all are alike.
        """
        with parallel.together(comm):
            self._take(ids)
            rows = couples if couples is not None and len(couples) else np.zeros((1, 2), int)
            is_met = rows[:, 0] != rows[:, 1]
            wanted, mobility = (self._factors(k, rows, is_met) for k in ("energy", "mobility"))
            energy = wanted.clip(LEAST, MOST)
            gamma = gamma_of(energy) if (energy != 1).any() else np.full(len(rows), EQUAL)
        self._warn_of_range(comm, rows[energy != wanted], wanted[energy != wanted])
        if self._stored is not None:
            self._require_minima(comm, rows, gamma)
        return gamma, np.maximum(mobility * energy, _LEAST_EASE), self._stored

    def warnings(self) -> list[str]:
        is_guess = self.orientations and self.orientations.is_assumed_cubic
        if is_guess and self._terms.misorientation_in:
            return [
                "misorientation takes the crystals to be cubic; set `symmetry` to say what they are"
            ]
        return []

    def fingerprint(self) -> dict[str, Any]:
        """Of the formulas' values: for every couple of few grains, or for some of each of many."""
        ids, found = self._ids, dict[str, Any]()
        places = np.arange(len(ids))
        gaps = np.arange(1, min(len(ids), _SAMPLES // len(ids) + 2))[:, None]
        couples = np.sort([np.tile(places, len(gaps)), ((places + gaps) % len(ids)).ravel()], 0).T
        for key, graph in self._terms.graphs.items():
            found[key] = [graph.value]
            if graph.variables:
                rows = places[:, None] if key == "stored_energy" else couples
                values = np.nan_to_num(self._evaluated(key, ids, rows), posinf=0, neginf=0)
                found[key] = [hashing.uniform(np.arange(len(rows)), k) @ values for k in (3, 4)]
                found["the ids of the grains"] = f"{hashing.scramble(ids).sum():016x}"
        return found

    def formulas(self) -> Formulas:
        """With the columns that they name, and the symmetry that a misorientation depends on."""
        terms, ids = self._terms, self._ids
        weights = hashing.uniform(np.arange(len(ids)), 5)
        facts: dict[str, Any] = {
            f"the column {name}": [weights @ values, weights @ np.abs(values)]
            for name, values in self._columns.items()
        }
        facts["symmetry"] = repr(self.orientations and sorted(self.orientations.symmetries.items()))
        choices = {"i": ids.astype(float), "j": ids.astype(float)}
        choices |= {
            k: self._columns[c] for k, (c, _) in terms.columns.items() if c in self._columns
        }
        return Formulas(terms.graphs, {"misorientation": (0.0, 180.0)}, choices, facts)

    def _take(self, ids: np.ndarray) -> None:
        if np.array_equal(ids, self._ids):
            return
        terms, graph = self._terms, self._terms.graphs["stored_energy"]
        named = {name for graph in terms.graphs.values() for name in graph.variables}
        names = sorted({terms.columns[name][0] for name in named - {*OF_PAIR}})
        self._columns = terms.table.columns(names, ids) if terms.table else {}
        self._stored = None
        if not graph.is_number(0):
            stored = self._evaluated("stored_energy", ids, np.arange(len(ids))[:, None])
            if not (finite := np.isfinite(stored)).all():
                raise InputError(f"is not finite for the grain {ids[~finite][0]}", "stored_energy")
            self._stored = stored / self.barrier
        self._ids = ids

    def _evaluated(self, key: str, ids: np.ndarray, rows: np.ndarray) -> np.ndarray:
        graph, places = self._terms.graphs[key], (rows[:, 0], rows[:, -1])
        values = {name: ids[k].astype(float) for name, k in zip("ij", places, strict=True)}
        if self.orientations and "misorientation" in graph.variables:
            values["misorientation"] = self.orientations.misorientations(*places)
        for name in graph.variables - {*OF_PAIR}:
            column, is_js = self._terms.columns[name]
            values[name] = self._columns[column][places[is_js]]
        with np.errstate(all="ignore"):
            return np.broadcast_to(Batch([graph])(values)[0], len(rows)).astype(float)

    def _factors(self, what: str, rows: np.ndarray, is_met: np.ndarray) -> np.ndarray:
        key = f"relative_{what}"
        found = self._evaluated(key, self._ids, rows)
        if self._terms.graphs[key].variables:
            found[~is_met] = 1
        if (is_bad := ~((found >= 0) & (found < np.inf))).any():
            (i, j), value = self._ids[rows[is_bad][0]], found[is_bad][0]
            raise InputError(
                f"must be zero or more, but is {value:g} for the grains {i} and {j}", key
            )
        return found

    def _warn_of_range(self, comm: parallel.Comm, rows: np.ndarray, factors: np.ndarray) -> None:
        if "range" in self._said or not parallel.total(comm, len(rows)):
            return
        self._said.add("range")
        rows, factors = (np.concatenate(comm.allgather(part)) for part in (rows, factors))
        count = f"{len(np.unique(rows, axis=0))} pairs of grains so far" if self.differ else "all"
        remedy = "; scale it down, and `energy` up" if factors.max() > MOST else ""
        parallel.warn(
            comm,
            f"relative_energy is held to the range from {LEAST} to {MOST} for {count}, where it "
            f"is from {factors.min():.3g} to {factors.max():.3g}{remedy}",
        )

    def _require_minima(self, comm: parallel.Comm, rows: np.ndarray, gamma: np.ndarray) -> None:
        """A grain is a minimum while it stores less than (γ − ½) m more than another."""
        assert self._stored is not None
        jumps = np.abs(np.subtract(*self._stored[rows.T]))
        worst = int((jumps / (gamma - 0.5)).argmax())
        mine = jumps[worst] / (gamma[worst] - 0.5), jumps[worst], *self._ids[rows[worst]]
        (excess, jump, i, j), largest = max(comm.allgather(mine)), parallel.largest(comm, jumps)
        accurate = self._width / max(excess, largest / _STRONG, 1)
        with parallel.together(comm):
            if excess >= 1:
                raise InputError(
                    f"differs by {jump * self.barrier:.3g} between the grains {i} and {j}, so one "
                    f"would appear all over the other; that needs a width below "
                    f"{self._width / excess:.3g}, and one below {accurate:.3g} to be accurate",
                    "stored_energy",
                )
        if largest > _STRONG and "strong" not in self._said:
            self._said.add("strong")
            parallel.warn(
                comm,
                f"the stored energy differs by up to {largest * self.barrier:.3g} between "
                "neighbours, which is so much that their boundary moves 5 to 20% too slowly; use "
                f"a width below {accurate:.3g}",
            )
