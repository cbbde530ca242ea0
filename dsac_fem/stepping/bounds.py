"""The interval that a field stays in."""

import numpy as np

type Bounds = tuple[float, float]

UNBOUNDED = -np.inf, np.inf


def outside(values: np.ndarray, bounds: Bounds) -> np.ndarray:
    """Which values are not finite, or outside the bounds by more than rounding."""
    lower, upper = bounds
    slack = 1e-13 * (upper - lower)
    return ~((values >= lower - slack) & (values <= upper + slack) & np.isfinite(values))
