"""The fields' equations at the nodes of one mesh."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....errors import InputError, RunError
from ....formula.graph import Node, variable
from ....formula.kernel import Kernel, Outputs
from ....mesh.regions import ALL, Selection
from ....runtime import parallel
from ....stepping.bounds import UNBOUNDED
from ..bulk import material_of
from ..dirichlet import Dirichlet
from ..nodal import NodalEquation, varies_in_space
from ..patches import Patch, Sampled, Sweep
from . import terms
from .terms import Terms
from .variable import FieldLevels

_PHI_LEVELS = 17
_NEWTON_STEPS = 60
_EPS = float(np.finfo(float).eps)
# A uniform field has no amplitude. These stand in: a share of what a change of phase would do to
# it, and of its size.
_OF_LATENT, _OF_SIZE, _LEAST = 1e-2, 1e-9, 1e-30

type Values = dict[str, np.ndarray]


class Invalid(RunError):
    """The equation of a field makes no sense at the values that it was given, on all ranks."""


class Datum(NamedTuple):
    """One formula of a field's equation.

    Attributes:
        key: Its name in the case.
        field: The number of that field.
        weights: The volume or the area that it acts on, at each unknown.
    """

    key: str
    graph: Node
    nodes: Selection
    field: int
    weights: Any = 1.0

    @property
    def kind(self) -> str:
        return self.key.rpartition(".")[2]


class NodalFields:
    """It holds no state of a run. All is collective.

    Attributes:
        terms: The names of those in `terms.py` that are not zero.
        is_off_walls: By the number of each field, which nodes have no flux of it.
        has_even_contents: Whether they are the same functions of the unknowns everywhere.
        has_timed_contents: Whether any content depends on the time.
        reacting: The numbers of the fields whose source or flux names an unknown.
        data: All that the user gave.
        variational: The contents that come from the energy, in each medium.
    """

    def __init__(self, nodal: NodalEquation) -> None:
        self.nodal, self.fields = nodal, nodal.equation.fields
        self._discretisation = discretisation = nodal.discretisation
        self.comm, self.mass, regions = (
            discretisation.comm,
            discretisation.mass,
            nodal.sampler.regions,
        )
        self.unknowns = terms.unknowns_of(self.fields)
        self._sampled, self._patches = list[Sampled](), list[Patch[Terms]]()
        self.terms: list[str] = []
        contents, self.variational = list[list[Node]](), list[Datum]()
        for medium in nodal.equation.media:
            material = material_of(medium, None, medium.phase, lambda graph, _: graph)
            own = terms.in_bulk(self.fields, material)
            self._add(own, regions.nodes[medium.name], regions.mass[medium.name])
            contents.append([graph for name, graph in own.items() if name.startswith("content")])
            self.variational += [
                Datum(f"{field.key}.content", own[name], regions.nodes[medium.name], k, self.mass)
                for k, field in enumerate(self.fields, 1)
                if field.content is None and (name := f"content {k}") in own
            ]
        are_alike = len({tuple(map(id, graphs)) for graphs in contents}) == 1
        self.has_even_contents = are_alike and not varies_in_space(contents[0])
        self.has_timed_contents = any("t" in g.variables for own in contents for g in own)
        self.is_off_walls = {k: np.ones(len(self.mass), bool) for k in range(1, len(self.unknowns))}
        self.dirichlets, self.data = list[Dirichlet](), list[Datum]()
        for k, field in enumerate(self.fields, 1):
            self.data += [
                Datum(f"{field.key}.{key}", graph, ALL, k, self.mass)
                for key, graph in field.in_bulk.items()
            ]
            try:
                self.dirichlets.append(
                    fixed := Dirichlet(field.fixed_values, UNBOUNDED, discretisation)
                )
                for value, (nodes, graph) in zip(
                    field.fixed_values.values(), fixed.graphs, strict=True
                ):
                    self.data.append(Datum(value.key, graph, nodes, k))
                for name, graph in field.fluxes.items():
                    nodes = np.flatnonzero(area := discretisation.wall_mass(name))
                    own = terms.supply(self.fields, k, graph)
                    self._add(own and own | {f"inflow {k}": graph}, nodes, area[nodes])
                    self.is_off_walls[k][nodes] &= graph.is_number(0)
                    self.data.append(
                        Datum(f"{field.key}.boundary.{name}.flux", graph, nodes, k, area)
                    )
            except InputError as error:
                error.key = f"{field.key}.{error.key}"
                raise
        self.depends_on_time = any(sampled.depends_on_time for sampled in self._sampled)
        self.depends_on_time |= not all(fixed.steady for fixed in self.dirichlets)
        self.reacting = [
            k
            for k, field in enumerate(self.fields, 1)
            if any(not graph.variables.isdisjoint(self.unknowns) for graph in field.supplies)
        ]
        self._sweeps: dict[str, Kernel] = {}
        self._time: float | None = None

    @functools.cached_property
    def couplings(self) -> np.ndarray:
        """The diagonal of K."""
        return self._discretisation.stiffness.matrix.getDiagonal().array_r.copy()

    def forget(self) -> None:
        """The user's functions may have changed."""
        self._time = None

    def evaluate(self, levels: Sequence[np.ndarray], t: float, kind: str = "") -> Values:
        """The terms whose names begin so, times the mass, at these values of the unknowns."""
        if kind not in self._sweeps:
            sweep = Sweep(
                len(self.mass),
                self._patches,
                lambda own: Outputs(
                    {k: variable("weight") * own[k] for k in own if k.startswith(kind)}
                ),
                lambda sums: Outputs({f"{name} result": sums[name] for name in sorted(sums)}),
            )
            self._sweeps[kind] = parallel.FirstTogether(self.comm, sweep)
        if self._time is None or (self.depends_on_time and t != self._time):
            with parallel.together(self.comm):
                for sampled in self._sampled:
                    sampled.set_time(t)
            self._time = t
        found = {name: np.empty(len(self.mass)) for name in self.terms if name.startswith(kind)}
        values = dict(zip(self.unknowns, levels, strict=True))
        self._sweeps[kind](values | {f"{name} result": array for name, array in found.items()})
        return found

    def take_stock(self, own: Sequence[FieldLevels], age: int, found: Values) -> None:
        """Tell the fields their contents and extents at a level, which has these terms."""
        for k, levels in enumerate(own, 1):
            latent = np.abs(found.get(f"content {k} 0", 0) / found[f"content {k} {k}"])
            mine = [part.max(initial=-np.inf) for part in (-levels[age], levels[age], latent)]
            below, above, most = parallel.reduce(self.comm, maxima=mine)[1]
            least = max(_OF_LATENT * most * self.nodal.gap, _OF_SIZE * max(below, above), _LEAST)
            levels.contents[age] = found[f"content {k}"] / self.mass
            levels.extents[age] = -below, above, least

    def require_valid(self, found: Values, levels: Sequence[np.ndarray], slack: float = 0) -> None:
        """`slack` is the share of the largest conductivity by which another may be negative."""
        with parallel.together(self.comm):
            for key, problem, is_good in self._checks(found, slack):
                if not is_good.all():
                    raise Invalid(f"{key}: {problem} {self._circumstances(is_good, levels)}")

    def require_valid_start(self, levels: Sequence[np.ndarray]) -> None:
        """With the first values of the fields, for any φ within its bounds."""
        across = np.linspace(*self.nodal.equation.bounds, _PHI_LEVELS)
        try:
            for phi in itertools.chain(levels[:1], (np.full_like(self.mass, u) for u in across)):
                found = self.evaluate([phi, *levels[1:]], 0.0)
                self.require_valid(found, [phi, *levels[1:]], 1e-14)
                self._require_rising_together(found)
        except Invalid as error:
            key, _, reason = str(error).partition(": ")
            raise InputError(reason, key) from None

    def levels_for(
        self, contents: Sequence[np.ndarray], near: Sequence[np.ndarray], t: float
    ) -> list[np.ndarray]:
        """The fields that have these contents at each node, by Newton's method. φ is `near[0]`."""
        values, wanted = np.array(near[1:]), np.array(contents)
        change, before = np.zeros_like(values), np.full(len(self.mass), np.inf)
        for _ in range(_NEWTON_STEPS):
            found = self.evaluate([near[0], *values], t, "content")
            own = [found[f"content {k}"] for k in range(1, len(self.unknowns))]
            slopes, misses = self._slopes(found), wanted * self.mass - own
            rounding = np.abs(own) + np.abs(np.einsum("nkk->kn", slopes) * values)
            with np.errstate(all="ignore"):
                is_open = ~(np.abs(misses) <= 8 * _EPS * (rounding + self._typical(rounding)))
                if not parallel.total(self.comm, is_open.any()):
                    return [*values]
                is_better = (size := np.abs(misses).sum(axis=0)) < before
                is_better |= ~is_open.any(axis=0)
                values -= np.where(is_better, 0, change := change / 2)
                change[:, is_better] = _solved(slopes[is_better], misses[:, is_better])
                values[:, is_better] += change[:, is_better]
                before = np.where(is_better, size, before)
        raise RunError(
            "no values of the fields have the contents that were carried to the new mesh"
        )

    def _circumstances(self, is_good: np.ndarray, levels: Sequence[np.ndarray]) -> str:
        node, names = int(is_good.argmin()), ["phi", *(field.name for field in self.fields)]
        values = dict(zip(names, levels, strict=True))
        state = ", ".join(f"{name} = {own[node]:.6g}" for name, own in values.items())
        nearly = [n for n in names[1:] if -1e-3 * values[n].max() < values[n][node] < 0]
        hint = f"; max({nearly[0]}, 0) covers what an error takes below zero" if nearly else ""
        return f"at {self._discretisation.numbering.place(node)}, where {state}{hint}"

    def _typical(self, sizes: np.ndarray) -> np.ndarray:
        """A content may pass through zero, and its terms are still rounded."""
        mine = np.nan_to_num(sizes / self.mass, posinf=0).max(axis=1, initial=0)
        return np.outer(parallel.reduce(self.comm, maxima=[*mine])[1], self.mass)

    def _add(self, own: Terms, nodes: Selection, weight: np.ndarray) -> None:
        sampled = Sampled(self.nodal.sampler, nodes, {*self.unknowns}, {"weight": weight})
        self._patches.append(sampled.patch({k: sampled.symbolic(g, k) for k, g in own.items()}))
        self._sampled.append(sampled)
        self.terms += [name for name in own if name not in self.terms]

    def _checks(self, found: Values, slack: float) -> Iterator[tuple[str, str, np.ndarray]]:
        keys = {"supply": "source", "inflow": "boundary", "trapping": "antitrapping"}
        for name, values in found.items():
            if not np.isfinite(values.sum()):
                kind, number, *slope = name.split()
                field = self.fields[int(number) - 1]
                key = "potential" if kind == "force" else f"{field.key}.{keys.get(kind, kind)}"
                if (
                    kind == "supply"
                    and (np.isfinite(values) | ~self.is_off_walls[int(number)]).all()
                ):
                    key = f"{field.key}.boundary" if field.fluxes else key
                problem = (
                    "has no finite derivative" if slope or kind == "force" else "is not finite"
                )
                yield key, problem, np.isfinite(values)
        for k, field in enumerate(self.fields, 1):
            problem = f"does not rise with {field.name}"
            if field.content is None:
                problem += f', as "variational" needs a potential that is concave in {field.name},'
            slopes = found.get(f"content {k} {k}")
            yield f"{field.key}.content", problem, self.mass < 0 if slopes is None else slopes > 0
            if (values := found.get(f"conductivity {k}", self.mass)).min(initial=0) < 0:
                values = values / self.mass
                yield f"{field.key}.conductivity", "is negative", values >= -slack * values.max()

    def _require_rising_together(self, found: Values) -> None:
        slopes = self._slopes(found) / self.mass[:, None, None]
        for k in range(2, len(self.unknowns)):
            if parallel.total(self.comm, not (np.linalg.slogdet(slopes[:, :k, :k])[0] > 0).all()):
                name = self.fields[k - 1].name
                raise InputError(
                    f"does not rise with {name} while the contents before it stay as they are",
                    f"field.{name}.content",
                )

    def _slopes(self, found: Mapping[str, Any]) -> np.ndarray:
        """Of the contents in the fields, as a matrix at each node."""
        slopes = np.zeros((len(self.mass), len(self.fields), len(self.fields)))
        for k, j in itertools.product(range(len(self.fields)), repeat=2):
            slopes[:, k, j] = found.get(f"content {k + 1} {j + 1}", 0)
        return slopes


def _solved(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """With a column of `vectors` for each matrix."""
    if len(vectors) == 1:
        return vectors / matrices[:, 0, 0]
    is_regular = np.linalg.slogdet(matrices)[0] != 0
    matrices = np.where(is_regular[:, None, None], matrices, np.nan)
    return np.linalg.solve(matrices, vectors.T[..., None])[..., 0].T
