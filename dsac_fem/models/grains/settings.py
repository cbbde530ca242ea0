"""The public `Grains`, and its formulas as graphs."""

import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from types import MappingProxyType
from typing import Any

from ...crystals.symmetry import laue_group
from ...errors import InputError
from ...formula.formula import Formula, graph_of, is_free
from ...formula.functions import SpaceTimeFunction
from ...formula.graph import Node, variable
from ...runtime import arguments
from ..region import Region, coefficients_of
from .table import Table

OF_PAIR = "i", "j", "misorientation"


@dataclass(frozen=True)
class Grains:
    """Grain growth. A boundary moves at M (σ · curvature + the jump in stored energy).

    Attributes:
        width: Of a boundary. By default, four cells.
        energy: σ, the energy of a boundary for each area.
        mobility: M: a number, a formula in `x y z t`, a function `mobility(x, t)`, or a DOLFINx
            `Function` or `Constant` that is read at every step.
        relative_energy: A factor on σ, as a formula for the pair of grains with the ids `i` < `j`.
            It may name their `misorientation`, in degrees.
        relative_mobility: The same for M.
        stored_energy: For each volume of the grain `i`. A grain with less grows.
        table: A CSV file, or columns by name. Its column `grain` has the ids. The three formulas
            may name any other column `c`: as `c` for a grain, and `c_i` and `c_j` for a pair.
            Columns `phi1`, `Phi` and `phi2` are Bunge's Euler angles in degrees.
        symmetry: "cubic", "hexagonal", "none" or a Laue group. By default, that of the file.
        regions: A `Region` for each named group of cells that has a mobility of its own.
    """

    width: float | None = None
    _: KW_ONLY
    energy: float = 1.0
    mobility: Any = 1.0
    relative_energy: float | str | Formula = 1.0
    relative_mobility: float | str | Formula = 1.0
    stored_energy: float | str | Formula = 0.0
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
        columns: For each variable of those that the table gives, its column, and if it is j's.
        misorientation_in: A key whose formula names that, if any does.
    """

    def __init__(self, given: Grains) -> None:
        self.width = None if given.width is None else arguments.positive(given.width, "width")
        self.energy = arguments.positive(given.energy, "energy")
        self.mobilities: dict[str | None, Node] = {None: _mobility(given.mobility, "mobility")}
        for name, own in coefficients_of(given.regions).items():
            if others := [key for key in own if key != "mobility"]:
                reason = "belongs to one phase field; with grains, a region has only a mobility"
                raise InputError(reason, f"region.{name}.{others[0]}")
            mobility = own.get("mobility", given.mobility)
            self.mobilities[name] = _mobility(mobility, f"region.{name}.mobility")
        self.table = None if given.table is None else Table(given.table)
        self.columns = _variables(self.table)
        of_pair = [*OF_PAIR, *(name for name, (own, _) in self.columns.items() if name != own)]
        of_grain = ["i", *(name for name, (_, is_js) in self.columns.items() if not is_js)]
        allowed = {
            "relative_energy": of_pair,
            "relative_mobility": of_pair,
            "stored_energy": of_grain,
        }
        self.graphs = {k: self._graph(getattr(given, k), k, names) for k, names in allowed.items()}
        self.symmetry = None if given.symmetry is None else laue_group(given.symmetry, "symmetry")
        uses = (key for key, graph in self.graphs.items() if "misorientation" in graph.variables)
        self.misorientation_in = next(uses, None)
        for key in ("relative_energy", "relative_mobility"):
            if self.graphs[key].op == "number":
                arguments.non_negative(self.graphs[key].value, key)

    def _graph(self, value: Any, key: str, variables: list[str]) -> Node:
        if isinstance(value, str | Formula):
            text, define = (value, {}) if isinstance(value, str) else (value.text, value.define)
            try:
                value = Formula(text, table_names(self.table, define) | define)
            except InputError as error:
                raise InputError(error.args[0], error.key or key) from None
        return graph_of(value, key, variables, None)


def table_names(table: Any, define: Mapping[str, Any]) -> dict[str, Node]:
    """What a table adds to these names of the user's, so that formulas can name its columns."""
    names = _variables(table if table is None or isinstance(table, Table) else Table(table))
    if both := [k for k in names if k in define and define[k] is not variable(k)]:
        raise InputError(
            "is also the name of a column of the table; rename one", f"define.{both[0]}"
        )
    return {name: variable(name) for name in names}


def _variables(table: Table | None) -> dict[str, tuple[str, bool]]:
    columns = table.names if table else []
    found = {f"{column}_{k}": (column, k == "j") for column in columns for k in "ij"}
    found |= {column: (column, False) for column in columns}
    return {name: meaning for name, meaning in found.items() if is_free(name)}


def _mobility(given: Any, key: str) -> Node:
    graph = SpaceTimeFunction.of(given, key, None, may_be_live=True).node
    if graph.op == "number":
        arguments.non_negative(graph.value, key)
    return graph
