"""The wells of a function of phi: where its slope turns from negative to positive."""

import numpy as np

from .functions import PhiFunction, samples

MOST_WELLS = 16


def flat_slope(max_curvature: float, bounds: tuple[float, float]) -> float:
    """The slope at a well that was typed with ten digits or more."""
    return 1e-10 * max_curvature * (bounds[1] - bounds[0])


def outermost(value: PhiFunction, bounds: tuple[float, float]) -> tuple[float, float]:
    """The outermost wells within the bounds; the bounds, if there are not two."""
    (lower, upper), phi, slope = bounds, samples(bounds), value.derivative(bounds)
    slopes = slope.probe(phi)
    flat = flat_slope(np.abs(slope.derivative(bounds).probe(phi)).max(), bounds)
    ends = [lower] * bool(slopes[0] >= -flat and slopes[1] > 0)
    ends += [upper] * bool(slopes[-1] <= flat and slopes[-2] < 0)
    wells = ends if len(ends) == 2 else [*ends, *_wells_on(value, slope, phi)]
    is_pair = len(wells) > 1 and max(wells) - min(wells) > 1e-6 * (upper - lower)
    return (min(wells), max(wells)) if is_pair else bounds


def all_wells(value: PhiFunction, slope: PhiFunction) -> list[float]:
    """At any phi."""
    # The grid closes in on 0 and ±1, where logarithmic potentials end.
    offsets = np.geomspace(1e-16, 1e16, 3201)
    around = [centre + side * offsets for centre in (-1, 0, 1) for side in (-1, 1)]
    grid = np.unique(np.concatenate([np.linspace(-2, 2, 4001), *around]))
    wells = _wells_on(value, slope, grid)
    if not 0 < len(wells) <= MOST_WELLS:
        return wells
    # Far from 0 one cell of that grid can hide several wells, so close in on those found.
    nearby = np.concatenate([-offsets, offsets])
    nearby = nearby[(np.abs(nearby) > 1e-6) & (np.abs(nearby) < 0.05)]
    extra = [well * (1 + nearby) for well in wells if abs(well) > 2]
    return _wells_on(value, slope, np.unique(np.concatenate([grid, *extra]))) if extra else wells


def _wells_on(value: PhiFunction, slope: PhiFunction, grid: np.ndarray) -> list[float]:
    slopes = slope.probe(grid)
    # Beside a flat point, a difference quotient is noise with either sign.
    noise = (
        0 if value.graph is not None else 1e-10 * np.abs(value.probe(grid) / (np.abs(grid) + 1e-14))
    )
    is_clear = ~(np.abs(slopes) <= noise)
    grid, slopes = grid[is_clear], slopes[is_clear]
    turns = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] > 0))
    left, right = grid[turns], grid[turns + 1]
    for _ in range(60):
        middle = (left + right) / 2
        falling = slope.probe(middle) < 0
        left, right = np.where(falling, middle, left), np.where(falling, right, middle)
    residual = np.abs(slope.probe(right))
    is_pole = ~(residual <= np.maximum(-slopes[turns], slopes[turns + 1]))
    # Rounding in F′ must not turn a well at 1 into a bound of 0.9999999999999.
    tidy = np.round(right, 6) + 0.0
    is_near = np.abs(tidy - right) < 1e-11 * np.abs(right).max(initial=0)
    is_round = is_near & np.isfinite(slope.probe(tidy))
    return np.unique(np.where(is_round, tidy, right)[~is_pole]).tolist()
