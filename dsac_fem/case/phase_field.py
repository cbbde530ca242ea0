"""The tables of a case with one phase field: [model], [boundary], [region] and [initial]."""

from typing import Any

from ..errors import InputError
from ..formula.formula import graph_of, names_of
from ..initial.kinds import Nuclei, Random
from ..models.allen_cahn import AllenCahn, ContactAngle, FixedValue
from ..models.region import Region
from ..runtime import arguments
from .keys import NUCLEI
from .values import Values, is_word

_VARIABLES = {
    "epsilon": [*"xyz"],
    "mobility": ["phi", *"xyzt"],
    "potential": ["phi", *"xyz"],
    **{key: [*"xyzt"] for key in ("driving_force", "source", "exact")},
}


def model_and_initial(values: Values) -> tuple[AllenCahn, Any]:
    names_of(values.define)
    if "epsilon" not in values.tables["model"]:
        values.required("model", "epsilon")
    epsilon = values.formula(values.tables["model"]["epsilon"], "model.epsilon", "xyz")
    values.epsilon = graph = graph_of(epsilon, "epsilon", "xyz", None)
    model = _model(values, epsilon if graph.variables else graph.value)
    return model, _initial(values, model)


def _model(values: Values, epsilon: Any) -> AllenCahn:
    table = values.tables["model"]
    terms = {"source": table.get("source")} | _terms(values, table, "model") | {"epsilon": epsilon}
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
    )


def _terms(values: Values, table: dict[str, Any], section: str) -> dict[str, Any]:
    return {
        key: values.formula(table[key], f"{section}.{key}", variables)
        for key, variables in _VARIABLES.items()
        if key in table and not (key == "source" and is_word(table[key], "manufactured"))
    }


def _condition(values: Values, name: str, table: dict[str, Any]) -> FixedValue | ContactAngle:
    if "value" in table:
        return FixedValue(values.formula(table["value"], f"boundary.{name}.value"))
    key = f"boundary.{name}.contact_angle"
    try:  # an empty table means no flux, which is a right angle
        return ContactAngle(values.number(table.get("contact_angle", 90), key))
    except InputError as error:
        raise InputError(error.args[0], key) from None


def _initial(values: Values, model: AllenCahn) -> Any:
    table = values.tables["initial"]
    for key in {"voronoi", "grain", "threshold", "smallest"} & {*table}:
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
