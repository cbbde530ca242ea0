"""The public `Grains`, and its formulas as graphs."""

import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from types import MappingProxyType
from typing import Any

from ...crystals.orientations import EULER
from ...crystals.symmetry import laue_group
from ...errors import InputError
from ...formula.formula import Formula, graph_of, is_free, names_of
from ...formula.functions import SpaceTimeFunction
from ...formula.graph import Node, variable
from ...formula.parser import deviation_in
from ...readers.table import Table
from ...runtime import arguments
from ..region import Region, coefficients_of

OF_PAIR = "i", "j", "misorientation", "csl"
_OF_MAP = "phase", *EULER, "kam"  # the columns that need no table


@dataclass(frozen=True)
class Grains:
    """Grain growth. A boundary moves at M (σ · curvature + the jump in stored energy).

    Attributes:
        width: Of a boundary. By default 3.2 cells, and more on an irregular mesh.
        energy: σ, the energy of a boundary for each area.
        mobility: M: a number, a formula in `x y z t`, a function `mobility(x, t)`, or a DOLFINx
            `Function` or `Constant` that is read at every step.
        relative_energy: A factor on σ, above 0, as a formula for the pair of grains with the ids
            `i` < `j`. It may name their `misorientation`, `csl` and `deviation(angle, u, v, w)`.
        relative_mobility: The same for M, from 0 on. By default 1. But without this or
            `stored_energy`, a boundary between two phases stands still.
        stored_energy: For each volume of the grain `i`, at `x y z t`. A grain with less grows.
        table: A CSV file, or columns by name. Its column `grain` has the ids. The three formulas
            may name any other column `c`: as `c` for a grain, and `c_i` and `c_j` for a pair.
            A map brings the columns `phase`, `kam`, and Bunge's `phi1`, `Phi` and `phi2`.
        symmetry: "cubic", "hexagonal", "none" or a Laue group. By default, that of the file.
        regions: A `Region` for each named group of cells that has a mobility of its own.
    """

    width: float | None = None
    _: KW_ONLY
    energy: float = 1.0
    mobility: Any = 1.0
    relative_energy: float | str | Formula = 1.0
    relative_mobility: float | str | Formula | None = None
    stored_energy: float | str | Formula | None = None
    table: str | os.PathLike[str] | Mapping[str, Any] | None = None
    symmetry: str | None = None
    regions: Mapping[Any, Region] = field(default_factory=dict)

    def __post_init__(self) -> None:
        Terms(self)
        object.__setattr__(self, "regions", MappingProxyType(dict(self.regions)))


class Terms:
    """What `Grains` says, checked. It knows no mesh.

    Attributes:
        mobilities: That of the model under None, and those of its regions.
        graphs: Of `relative_energy`, `relative_mobility` and `stored_energy`.
        columns: For each variable that a column would give, that column, and whether it is j's.
        named_columns: Those that the formulas name.
        needs_symmetry: A name for the rotation between two grains, and the key that uses it.
        needs_orientations: The same, or else an Euler angle that the table lacks.
        has_angles: Whether the table has all three.
        parts_phases: Whether boundaries between two phases stand still.
    """

    def __init__(self, given: Grains) -> None:
        self.width = None if given.width is None else arguments.positive(given.width, "width")
        self.energy = arguments.positive(given.energy, "energy")
        self.mobilities: dict[str | None, Node] = {None: _mobility(given.mobility, "mobility")}
        for name, own in coefficients_of(given.regions).items():
            if stray := [key for key in own if key != "mobility"]:
                reason = "belongs to one phase field; with grains, a region has only a mobility"
                raise InputError(reason, f"region.{name}.{stray[0]}")
            mobility = own.get("mobility", given.mobility)
            self.mobilities[name] = _mobility(mobility, f"region.{name}.mobility")
        self.table = None if given.table is None else Table(given.table)
        self.columns = _variables(self.table)
        of_pair = [*OF_PAIR, *(name for name, (own, _) in self.columns.items() if name != own)]
        of_grain = [*"ixyzt", *(name for name, (_, is_js) in self.columns.items() if not is_js)]
        self.graphs = {
            key: self._graph(default if value is None else value, key, names)
            for key, value, default, names in (
                ("relative_energy", given.relative_energy, 1.0, of_pair),
                ("relative_mobility", given.relative_mobility, 1.0, of_pair),
                ("stored_energy", given.stored_energy, 0.0, of_grain),
            )
        }
        self.parts_phases = given.relative_mobility is None and given.stored_energy is None
        self.symmetry = None if given.symmetry is None else laue_group(given.symmetry, "symmetry")
        uses = [(name, key) for key, graph in self.graphs.items() for name in graph.variables]
        named = sorted((self.columns[name][0], key) for name, key in uses if name in self.columns)
        self.named_columns = {column for column, _ in named}
        plain = {*self.columns, *"ijxyzt"}
        others = sorted((name, key) for name, key in uses if name not in plain)
        angles = {*EULER} - {*(self.table.names if self.table else ())}
        self.has_angles = not angles
        lacking = [use for use in named if use[0] in angles]
        self.needs_symmetry = others[0] if others else None
        self.needs_orientations = self.needs_symmetry or (lacking[0] if lacking else None)
        for key, check in zip(
            self.graphs, (arguments.positive, arguments.non_negative), strict=False
        ):
            if self.graphs[key].op == "number":
                check(self.graphs[key].value, key)

    def _graph(self, value: Any, key: str, variables: list[str]) -> Node:
        if isinstance(value, str | Formula):
            text, define = (value, {}) if isinstance(value, str) else (value.text, value.define)
            try:
                value = Formula(text, table_names(self.table, define) | define)
            except InputError as error:
                raise InputError(error.args[0], error.key or key) from None
            used = names_of(value.define).parse(text, key, fields=None).variables
            variables = variables + [*filter(deviation_in, used)] * ("j" in variables)
        return graph_of(value, key, variables, None)


def table_names(table: Any, define: Mapping[str, Any]) -> dict[str, Node]:
    """What a table and a map add to these names of the user's, so that formulas can use them."""
    table = table if table is None or isinstance(table, Table) else Table(table)
    own = _variables(table, ())
    if both := [k for k in own if k in define and define[k] is not variable(k)]:
        raise InputError(
            "is also the name of a column of the table; rename one", f"define.{both[0]}"
        )
    return {name: variable(name) for name in (*_variables(table), "csl")}


def _variables(table: Table | None, more: tuple[str, ...] = _OF_MAP) -> dict[str, tuple[str, bool]]:
    found: dict[str, tuple[str, bool]] = {}
    for columns in more, table.names if table else []:
        found |= {f"{column}_{k}": (column, k == "j") for column in columns for k in "ij"}
        found |= {column: (column, False) for column in columns}
    return {name: meaning for name, meaning in found.items() if is_free(name)}


def _mobility(given: Any, key: str) -> Node:
    graph = SpaceTimeFunction.of(given, key, None, may_be_live=True).node
    if graph.op == "number":
        arguments.non_negative(graph.value, key)
    return graph
