"""How data that depends on time acts on the fields, as graphs for `stepping.outlook`."""

from typing import Any

from ....stepping.outlook import Influence, change_of
from ....stepping.protocols import Fields
from .nodal import NodalFields
from .variable import current, field_levels


class FieldInfluences:
    """The change of each datum from now on, and what that does to its field. All is collective."""

    def __init__(self, fields: NodalFields) -> None:
        self._fields, sampler = fields, fields.nodal.sampler
        self._timed = [
            (own, Influence(sampler, own.nodes, change_of(own.graph), own.kind in _VALUES))
            for own in fields.data + fields.variational
            if "t" in own.graph.variables
        ]

    def weighted(self, variables: Fields, t: float) -> list[tuple[Influence, Any]]:
        """A field of a small range is scaled up to that of φ."""
        if not self._timed:
            return []
        fields, gap, found = self._fields, self._fields.nodal.gap, []
        contents, levels = (
            fields.evaluate(current(variables), t, "content"),
            field_levels(variables),
        )
        for datum, influence in self._timed:
            own, weight = levels[datum.field - 1], datum.weights
            if datum.kind == "conductivity":  # at most, if the field had its whole range in a cell
                low, high, _ = own.extents[0]
                weight = fields.couplings * (high - low)
            if datum.kind != "value":
                weight = weight / contents[f"content {datum.field} {datum.field}"]
            found.append((influence, weight * gap / min(own.range, gap)))
        return found


_VALUES = "value", "content"
