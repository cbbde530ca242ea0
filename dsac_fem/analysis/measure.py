"""The public `measure`."""

import os
from typing import Any

from ..errors import InputError, brief
from .run import Run


def measure(source: Any) -> dict[str, Any]:
    """`t`, `fraction`, `interface` and `domains`, of a simulation now or of a run's snapshots.

    `fraction` is the share of the domain that the upper phase fills. `interface` is the length or
    area of the contour midway between the wells, and in 1D its number of points. `domains` is the
    number of connected parts of the upper phase, joined across periodic sides.

    Args:
        source: A `Simulation`, for which the call is collective and gives numbers. Or a result
            folder or a `Run`, which gives arrays with an entry for each snapshot.
    """
    if isinstance(source, str | os.PathLike):
        source = Run(source)
    if isinstance(source, Run):
        return source.measures()
    if not (hasattr(source, "phi") and hasattr(source, "summary")):
        raise InputError(f"measure takes a Simulation or a result folder, not {brief(source)}")
    from .present import measures

    return measures(source)
