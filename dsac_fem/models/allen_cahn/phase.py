"""h, which rises smoothly from 0 at the lower well to 1 at the upper one, as graphs."""

from dataclasses import dataclass
from typing import Any

from ...formula.graph import Node, apply


@dataclass(frozen=True)
class Phase:
    well: Any  # the lower one
    per_gap: Any  # one over the distance to the upper one

    def value(self, phi: Node) -> Node:
        u = self._within(phi)
        return u * u * (3 - 2 * u)

    def slope(self, phi: Node) -> Node:
        u = self._within(phi)
        return 6 * self.per_gap * u * (1 - u)

    def curvature(self, phi: Node) -> Node:
        u = (phi - self.well) * self.per_gap
        inside = self.per_gap * self.per_gap * (6 - 12 * u)
        return apply("where", abs(u - 0.5) <= 0.5, inside, 0.0)

    def _within(self, phi: Node) -> Node:
        return apply("min", apply("max", (phi - self.well) * self.per_gap, 0.0), 1.0)
