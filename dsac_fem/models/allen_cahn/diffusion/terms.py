"""The fields' terms at a node as graphs, and the system of a step from their values.

The unknowns are numbered: φ is 0, and the fields follow. "content 1" is the first field's content
and "content 1 0" its derivative in φ. "supply" is a source or a flux, and "force 1" the derivative
of φ's force in that field. A term that is zero is left out.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from ....formula.derivative import derivative
from ....formula.graph import Node, variable
from ..arithmetic import Material
from ..field import FieldEquation

type Terms = dict[str, Node]


def unknowns_of(fields: Sequence[FieldEquation]) -> list[str]:
    return ["phi", *(field.variable for field in fields)]


def in_bulk(fields: Sequence[FieldEquation], material: Material) -> Terms:
    energy, force = (function(variable("phi")) for function in (material.energy, material.slope))
    found: Terms = {}
    for k, field in enumerate(fields, 1):
        content = -derivative(energy, field.variable) if field.content is None else field.content
        found |= _with_slopes(f"content {k}", content, fields) | supply(fields, k, field.source)
        found[f"force {k}"] = derivative(force, field.variable)
        found |= {f"conductivity {k}": field.conductivity, f"trapping {k}": field.antitrapping}
    return {name: graph for name, graph in found.items() if not graph.is_number(0)}


def supply(fields: Sequence[FieldEquation], k: int, graph: Node) -> Terms:
    found = _with_slopes(f"supply {k}", graph, fields)
    return {name: graph for name, graph in found.items() if not graph.is_number(0)}


def block(terms: Mapping[str, Any], k: int, j: int, theta: float, tau: Any) -> Any:
    """The factor on the change of unknown j in equation k, but for diffusion and φ's own."""
    if k == 0:
        return theta * terms.get(f"force {j}", 0.0)
    return terms.get(f"content {k} {j}", 0.0) / tau - theta * terms.get(f"supply {k} {j}", 0.0)


def rhs(terms: Mapping[str, Any], k: int, lags: Sequence[Any]) -> Any:
    """That of equation k, likewise. `lags` are the current levels less the predictors."""
    prefix = f"supply {k}" if k else "force"
    parts = (terms[name] * lag for j, lag in enumerate(lags) if (name := f"{prefix} {j}") in terms)
    total = sum(parts, terms.get(prefix, 0.0))
    return total if k else -total


def _with_slopes(name: str, graph: Node, fields: Sequence[FieldEquation]) -> Terms:
    slopes = {f"{name} {j}": derivative(graph, u) for j, u in enumerate(unknowns_of(fields))}
    return {name: graph} | slopes
