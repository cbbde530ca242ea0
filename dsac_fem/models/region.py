"""The public `Region`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, brief


@dataclass(frozen=True, kw_only=True)
class Region:
    """The coefficients of a group of cells, given as for the model. The rest are the model's.

    The name `epsilon` in a formula means the region's own, except in that `epsilon` itself.
    With `Grains`, a region has only a `mobility`.
    """

    epsilon: Any = None
    mobility: Any = None
    potential: Any = None
    driving_force: Any = None
    anisotropy: Any = None


def coefficients_of(regions: Any) -> dict[str, dict[str, Any]]:
    """Those that each of a model's regions gives."""
    if not isinstance(regions, Mapping):
        raise InputError("must map names to Region(...)", "regions")
    for name, region in regions.items():
        if not isinstance(region, Region):
            raise InputError(f"must be a Region, not {brief(region)}", f"region.{name}")
    return {
        str(name): {key: value for key, value in vars(region).items() if value is not None}
        for name, region in regions.items()
    }
