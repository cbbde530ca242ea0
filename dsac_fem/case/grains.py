"""The tables of a case with grains: [grains], [region] and [initial]."""

from typing import Any

from ..crystals.symmetry import laue_group
from ..errors import InputError
from ..formula.formula import names_of
from ..initial.kinds import FromFile
from ..initial.segmentation import Parting
from ..models.grains import OF_PAIR, Grains, Voronoi, table_names
from ..models.region import Region
from .keys import CHOICES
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
    names_of(values.define).require_known([])
    terms |= values.numbers("grains", "width", "energy")
    variables = {"mobility": [*"xyzt"]} | {key: [*OF_PAIR, *columns, *"xyzt"] for key in _OF_GRAINS}
    for key in [key for key in variables if key in table]:
        terms[key] = values.formula(table[key], f"grains.{key}", variables[key])
    regions = {
        name: Region(**{key: values.formula(v, f"region.{name}.{key}") for key, v in own.items()})
        for name, own in values.tables["region"].items()
    }
    return Grains(**terms, symmetry=table.get("symmetry"), regions=regions), _initial(values)


def is_measured(initial: Any) -> bool:
    """Whether these grains are those of a map or a mesh."""
    return initial is None or isinstance(initial, FromFile) or initial == "region"


def parting(model: Grains, initial: FromFile | None) -> Parting:
    return Parting.of(initial, model.symmetry and laue_group(model.symmetry))


def _initial(values: Values) -> Any:
    table = values.tables["initial"]
    for key in {"phi", "random", "nuclei"} & {*table}:
        raise InputError("is for one phase field; give voronoi, grain or file", f"initial.{key}")
    if "voronoi" in table:
        return Voronoi(values.required("initial", "voronoi"), **values.numbers("initial", "seed"))
    if "grain" in table:
        is_region = is_word(table["grain"], "region")
        return "region" if is_region else values.formula(table["grain"], "initial.grain", "xyz")
    has_settings = {*CHOICES["initial"]["file"]} & {*table} and "file" in values.tables["mesh"]
    return values.initial_file() if "file" in table or has_settings else None
