"""The tables of a case with one phase field: [model], [boundary], [region] and [initial]."""

from typing import Any

from ..errors import InputError
from ..formula.formula import OF_DIRECTION, graph_of, names_of
from ..formula.parser import spelling
from ..initial.kinds import Nuclei, Random
from ..models.allen_cahn import (
    AllenCahn,
    ContactAngle,
    Field,
    FixedValue,
    Flux,
    field_variables,
    in_degrees,
)
from ..models.region import Region
from ..runtime import arguments
from .keys import NUCLEI
from .values import Values, is_word

_FIELDS = "fields"  # stands for all their names
_VARIABLES = {
    "epsilon": [*"xyz"],
    "mobility": ["phi", _FIELDS, *"xyzt", *OF_DIRECTION],
    "potential": ["phi", _FIELDS, *"xyzt"],
    "driving_force": [_FIELDS, *"xyzt"],
    "anisotropy": [*OF_DIRECTION],
    **{key: [*"xyzt"] for key in ("source", "exact")},
}
_OF_FIELD = {
    "initial": ["phi", *"xyz"],
    **{key: ["phi", _FIELDS, *"xyzt"] for key in ("content", "conductivity", "source", "flux")},
    "antitrapping": ["phi", _FIELDS],
    "value": [*"xyzt"],
}
_WORDS = {"source": "manufactured", "content": "variational"}


def model_and_initial(values: Values) -> tuple[AllenCahn, Any]:
    values.fields = field_variables(values.tables["field"])
    for name in {*map(spelling, values.define)} & {*values.tables["field"]}:
        raise InputError("is also a name in [define]; rename one", f"field.{name}")
    names_of(values.define).require_known(values.fields)
    if "epsilon" not in values.tables["model"]:
        values.required("model", "epsilon")
    epsilon = values.formula(values.tables["model"]["epsilon"], "model.epsilon", "xyz")
    values.epsilon = graph = graph_of(epsilon, "epsilon", "xyz", None)
    model = _model(values, epsilon if graph.variables else graph.value)
    return model, _initial(values, model)


def _model(values: Values, epsilon: Any) -> AllenCahn:
    table = values.tables["model"]
    terms = _terms(values, table, "model") | {"epsilon": epsilon}
    boundaries = {
        name: _condition(values, name, given) for name, given in values.tables["boundary"].items()
    }
    regions = {
        name: Region(**_terms(values, given, f"region.{name}"))
        for name, given in values.tables["region"].items()
    }
    return AllenCahn(
        **terms,
        **values.numbers("model", "bounds"),
        boundaries=boundaries,
        conserve=table.get("conserve"),
        regions=regions,
        fields={name: _field(values, name) for name in values.tables["field"]},
    )


def _terms(
    values: Values, table: dict[str, Any], section: str, known: dict[str, list[str]] = _VARIABLES
) -> dict[str, Any]:
    found = {}
    for key in [key for key in known if key in table]:
        variables = [name for name in known[key] if name != _FIELDS]
        variables += values.fields if _FIELDS in known[key] else []
        if key in _WORDS and is_word(table[key], _WORDS[key]):
            found[key] = table[key]
        else:
            found[key] = values.formula(table[key], f"{section}.{key}", variables)
    return found


def _field(values: Values, name: str) -> Field:
    table, section = values.tables["field"][name], f"field.{name}"
    terms = _terms(values, table, section, _OF_FIELD)
    if "file" in table:
        try:
            terms["initial"] = values.initial_file(section)
        except InputError as error:
            error.key = f"{section}.{(error.key or 'file').rpartition('.')[2]}"
            raise
    for key in "initial", "conductivity":
        if key not in terms:
            raise InputError(f"is missing; add it to [{section}]", f"{section}.{key}")
    boundaries: dict[str, FixedValue | Flux] = {}
    for side, given in table.get("boundary", {}).items():
        own = _terms(values, given, f"{section}.boundary.{side}", _OF_FIELD)
        boundaries[side] = FixedValue(own["value"]) if "value" in own else Flux(own.get("flux", 0))
    return Field(**terms, boundaries=boundaries)


def _condition(values: Values, name: str, table: dict[str, Any]) -> FixedValue | ContactAngle:
    if "value" in table:
        return FixedValue(values.formula(table["value"], f"boundary.{name}.value"))
    key = f"boundary.{name}.contact_angle"
    try:  # an empty table means no flux, which is a right angle
        given = table.get("contact_angle", 90)
        return ContactAngle(values.number(given, key) if in_degrees(given) is None else given)
    except InputError as error:
        raise InputError(error.args[0], key) from None


def _initial(values: Values, model: AllenCahn) -> Any:
    table = values.tables["initial"]
    for key in {"voronoi", "grain", "threshold", "smallest", "angles"} & {*table}:
        raise InputError("needs [grains] in place of [model]", f"initial.{key}")
    if "phi" in table:
        return values.formula(table["phi"], "initial.phi", "xyz")
    if "random" in table:
        low, high = arguments.interval(values.required("initial", "random"), "random")
        return Random(low, high, **values.numbers("initial", "seed"))
    if "nuclei" in table:
        if missing := [key for key in NUCLEI if key not in table["nuclei"]]:
            raise InputError("is missing; nuclei need a count and a radius", f"nuclei.{missing[0]}")
        numbers = (values.number(table["nuclei"][key], f"nuclei.{key}") for key in NUCLEI)
        return Nuclei(*numbers, **values.numbers("initial", "seed"))
    if "file" in table:
        return values.initial_file()
    if model.exact is None:
        raise InputError("is missing: give phi, random, nuclei or file in [initial]", "initial")
    return None
