"""The tables of a case with grains: [grains], [region] and [initial]."""

from typing import Any

from ..errors import InputError
from ..formula.formula import names_of
from ..models.grains import Grains, Voronoi, table_names
from ..models.region import Region
from .values import Values, is_word

_OF_GRAINS = ("relative_energy", "relative_mobility", "stored_energy")


def model_and_initial(values: Values) -> tuple[Grains, Any]:
    table = values.tables["grains"]
    for name, condition in values.tables["boundary"].items():
        if condition:
            reason = "does not apply to grains, whose boundaries meet every wall at a right angle"
            raise InputError(reason, f"boundary.{name}.{next(iter(condition))}")
    terms: dict[str, Any] = {"table": values.path("grains", "table") if "table" in table else None}
    columns = table_names(terms["table"], values.define)
    values.define = columns | values.define
    names_of(values.define)
    terms |= values.numbers("grains", "width", "energy")
    variables = {"mobility": [*"xyzt"]} | {key: ["i", "j", *columns] for key in _OF_GRAINS}
    for key in [key for key in variables if key in table]:
        terms[key] = values.formula(table[key], f"grains.{key}", variables[key])
    regions = {
        name: Region(**{key: values.formula(v, f"region.{name}.{key}") for key, v in own.items()})
        for name, own in values.tables["region"].items()
    }
    return Grains(**terms, regions=regions), _initial(values)


def _initial(values: Values) -> Any:
    table = values.tables["initial"]
    for key in {"phi", "random", "file"} & {*table}:
        raise InputError("is for one phase field; give voronoi or grain", f"initial.{key}")
    if "voronoi" in table:
        return Voronoi(values.required("initial", "voronoi"), **values.numbers("initial", "seed"))
    if is_word(table.get("grain", "region"), "region"):
        return "region"
    return values.formula(table["grain"], "initial.grain", "xyz")
