"""What a state is made of."""

from collections.abc import Mapping
from typing import Protocol, Self

import numpy as np

from ..mesh.numbering import Numbering
from ..mesh.order import VertexOrder
from ..mesh.refinement.carrier import Carrier


class Variable(Protocol):
    """An unknown of a model at the last few times, and room for its trial level.

    Only its model looks inside. `count` is the number of levels that matter, from the current one
    back. All methods are collective. `Levels` is one with a number at every node.
    """

    def accept(self) -> None:
        """Make the trial level the current one."""

    def packed(self, count: int, order: VertexOrder) -> dict[str, np.ndarray]:
        """Arrays on rank 0, which do not depend on the ranks."""

    def unpacked(self, arrays: Mapping[str, np.ndarray], count: int, order: VertexOrder) -> Self:
        """A new one of this kind, from what `packed` gave."""

    def carried(self, carry: Carrier, count: int) -> Self:
        """A copy on another mesh."""

    def glimpse(self, carry: Carrier) -> Self:
        """The current level alone on another mesh, to be looked at and not stepped."""

    def fingerprint(self, numbering: Numbering) -> list[float]:
        """A few numbers that tell the current level from any other, on any ranks."""
