"""The public `Region`."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Region:
    """The coefficients of a group of cells, given as for `AllenCahn`. The rest are the model's.

    The name `epsilon` in a formula means the region's own, except in that `epsilon` itself.
    """

    epsilon: Any = None
    mobility: Any = None
    potential: Any = None
    driving_force: Any = None
