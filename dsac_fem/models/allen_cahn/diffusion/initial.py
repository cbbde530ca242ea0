"""The initial data of a field. All is collective."""

import dataclasses
import os

import numpy as np

from ....errors import InputError
from ....formula.evaluation import Batch
from ....formula.formula import Formula, graph_of
from ....initial.kinds import FromFile
from ....initial.values import Target, initial_values, within_bounds
from ....mesh.discretisation import Discretisation
from ....runtime import parallel
from ....stepping.bounds import UNBOUNDED, Bounds
from ..equation import AllenCahn, Equation
from ..field import FieldEquation
from .nodal import NodalFields
from .variable import FieldLevels


def first_fields(fields: NodalFields, phi: np.ndarray) -> dict[str, FieldLevels]:
    found, discretisation = {}, fields.nodal.discretisation
    for field, fixed in zip(fields.fields, fields.dirichlets, strict=True):
        values = _unchecked(field, discretisation, phi)
        values = within_bounds(values, UNBOUNDED, discretisation, f"{field.key}.initial")
        fixed.impose(values, 0.0)
        found[field.name] = FieldLevels.of(values)
    levels = [phi, *(own[0] for own in found.values())]
    fields.require_valid_start(levels)
    fields.take_stock([*found.values()], 0, fields.evaluate(levels, 0.0, "content"))
    return found


def first_ranges(model: AllenCahn, discretisation: Discretisation) -> dict[str, Bounds]:
    """The values at which the model is checked, by each field's variable. φ is not known yet."""
    found = {}
    for field in Equation(model).fields if model.fields else ():
        lower, upper = model.bounds or (-1.0, 1.0)
        phi = np.linspace(lower, upper, 3)[:, None]
        values = _unchecked(field, discretisation, phi).ravel()
        (low,), (high,) = parallel.extent(discretisation.comm, values[np.isfinite(values), None])
        if not low <= high:
            raise InputError("is not finite", f"{field.key}.initial")
        found[field.variable] = float(low), float(high)
    return found


def _unchecked(field: FieldEquation, discretisation: Discretisation, phi: np.ndarray) -> np.ndarray:
    given, key = field.initial, f"{field.key}.initial"
    if isinstance(given, str | Formula):
        batch = Batch([graph_of(given, key, ["phi", *"xyz"], field.epsilon)])
        place = dict(zip("xyz", discretisation.numbering.coordinates(), strict=True))
        with parallel.together(discretisation.comm), np.errstate(all="ignore"):
            return batch(place | {"phi": phi})[0] + np.zeros(discretisation.numbering.size)
    if given is None:
        raise InputError("is missing", key)
    given = FromFile(given) if isinstance(given, os.PathLike) else given
    if isinstance(given, FromFile):
        given = dataclasses.replace(given, field=given.field or field.name)
    try:
        return initial_values(given, Target(discretisation, UNBOUNDED))
    except InputError as error:
        error.key = f"{field.key}.{(error.key or 'initial').removeprefix('initial.')}"
        raise
