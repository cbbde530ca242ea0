"""The potential F, and the bounds that it keeps."""

import numpy as np

from ..errors import InputError
from .functions import PhiFunction, samples

DOUBLE_WELL = "(1 - phi^2)^2 / 4"
_MOST_WELLS = 16


class Potential:
    """F with F′, its bounds and max |F″| on them."""

    def __init__(
        self, value: PhiFunction, bounds: tuple[float, float] | None, is_given: bool
    ) -> None:
        self.value = value
        self.slope = value.derivative(bounds)
        self.bounds = bounds or self._natural_bounds()
        self.slope = value.derivative(self.bounds)
        value.require_pointwise(self.bounds)
        self.curvature = self.slope.derivative(self.bounds)
        phi = samples(self.bounds)
        table = np.array([f.probe(phi) for f in (value, self.slope, self.curvature)])
        if (bad := ~np.isfinite(table).all(axis=0)).any():
            remedy = (
                "choose bounds where it is smooth, or leave the bounds out to have them found"
                if is_given
                else "it must be smooth on [{:g}, {:g}], where phi is to stay".format(*self.bounds)
            )
            raise InputError(
                f"the potential or one of its first two derivatives is not finite at phi = "
                f"{phi[bad][0]:.6g}; {remedy}",
                "bounds" if is_given else "potential",
            )
        energies, slopes, curvatures = table
        self.max_curvature = float(np.abs(curvatures).max())
        self.magnitude = float(np.abs(energies).max())
        # F′ at a well that was typed with ten digits or more
        self.flat = 1e-10 * self.max_curvature * (phi[-1] - phi[0])
        self._require_kept(slopes[0], slopes[-1], is_given=is_given)

    def phases(self) -> tuple[float, float]:
        """The outermost wells within the bounds; the bounds, if there are not two."""
        lower, upper = self.bounds
        phi = samples(self.bounds)
        slopes = self.slope.probe(phi)
        ends = [lower] * bool(slopes[0] >= -self.flat and slopes[1] > 0)
        ends += [upper] * bool(slopes[-1] <= self.flat and slopes[-2] < 0)
        wells = ends if len(ends) == 2 else [*ends, *self._wells_on(phi)]
        is_pair = len(wells) > 1 and max(wells) - min(wells) > 1e-6 * (upper - lower)
        return (min(wells), max(wells)) if is_pair else self.bounds

    def _require_kept(self, lower_slope: float, upper_slope: float, *, is_given: bool) -> None:
        lower, upper = self.bounds
        for bound, slope, sign in ((lower, lower_slope, -1), (upper, upper_slope, 1)):
            if sign * slope < -self.flat:
                wells = ", ".join(f"{well:.12g}" for well in self._wells()[:_MOST_WELLS])
                if not is_given:
                    found = f"its wells are at {wells}" if wells else "it has no well"
                    raise InputError(
                        f"does not keep phi in [{lower:g}, {upper:g}]: F'({bound:g}) = "
                        f"{slope:.3g} drives it out, and {found}. Check its signs, or give bounds "
                        "with F'(lower) <= 0 <= F'(upper)",
                        "potential",
                    )
                raise InputError(
                    f"the potential does not keep [{lower:g}, {upper:g}]: F'({bound:g}) = "
                    f"{slope:.3g} drives phi past that bound. It needs F'(lower) <= 0 <= F'(upper)"
                    + (f"; its wells are at {wells}, so widen or omit the bounds" if wells else ""),
                    "bounds",
                )

    def _natural_bounds(self) -> tuple[float, float]:
        """The outermost wells; [-1, 1] if there are not two."""
        wells = self._wells()
        if len(wells) > _MOST_WELLS:
            raise InputError("has many wells, so give the bounds", "potential")
        if len(wells) < 2:
            return -1.0, 1.0
        lower, upper = wells[0], wells[-1]
        depths = self.value.probe([lower, upper, (lower + upper) / 2])
        if abs(depths[0] - depths[1]) > 1e-10 * np.abs(depths).max():
            # A tilt pulls one well of the usual pair inwards, and data up to ±1 is still fine.
            slopes = self.slope.probe([-1, 1])
            lower = -1.0 if -1 < lower < -0.5 and -np.inf < slopes[0] <= 0 else lower
            upper = 1.0 if 0.5 < upper < 1 and 0 <= slopes[1] < np.inf else upper
        return lower, upper

    def _wells(self) -> list[float]:
        """Where F′ turns from negative to positive."""
        # The grid closes in on 0 and ±1, where logarithmic potentials end.
        offsets = np.geomspace(1e-16, 1e16, 3201)
        around = [centre + side * offsets for centre in (-1, 0, 1) for side in (-1, 1)]
        grid = np.unique(np.concatenate([np.linspace(-2, 2, 4001), *around]))
        wells = self._wells_on(grid)
        if not 0 < len(wells) <= _MOST_WELLS:
            return wells
        # Far from 0 one cell of that grid can hide several wells, so close in on those found.
        nearby = np.concatenate([-offsets, offsets])
        nearby = nearby[(np.abs(nearby) > 1e-6) & (np.abs(nearby) < 0.05)]
        extra = [well * (1 + nearby) for well in wells if abs(well) > 2]
        return self._wells_on(np.unique(np.concatenate([grid, *extra]))) if extra else wells

    def _wells_on(self, grid: np.ndarray) -> list[float]:
        slopes = self.slope.probe(grid)
        # Beside a flat point, a difference quotient is noise with either sign.
        noise = (
            0
            if self.value.graph is not None
            else 1e-10 * np.abs(self.value.probe(grid) / (np.abs(grid) + 1e-14))
        )
        is_clear = ~(np.abs(slopes) <= noise)
        grid, slopes = grid[is_clear], slopes[is_clear]
        turns = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] > 0))
        left, right = grid[turns], grid[turns + 1]
        for _ in range(60):
            middle = (left + right) / 2
            falling = self.slope.probe(middle) < 0
            left, right = np.where(falling, middle, left), np.where(falling, right, middle)
        residual = np.abs(self.slope.probe(right))
        is_pole = ~(residual <= np.maximum(-slopes[turns], slopes[turns + 1]))
        # Rounding in F′ must not turn a well at 1 into a bound of 0.9999999999999.
        tidy = np.round(right, 6) + 0.0
        is_near = np.abs(tidy - right) < 1e-11 * np.abs(right).max(initial=0)
        is_round = is_near & np.isfinite(self.slope.probe(tidy))
        return np.unique(np.where(is_round, tidy, right)[~is_pole]).tolist()
