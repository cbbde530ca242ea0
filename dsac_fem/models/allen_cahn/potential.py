"""The potential F, and the bounds that it keeps."""

import functools

import numpy as np

from ...errors import InputError
from ...formula.functions import PhiFunction, samples
from ...formula.graph import Node
from ...formula.wells import MOST_WELLS, all_wells, flat_slope, outermost
from .profile import Profile, profile_of

DOUBLE_WELL = "(1 - phi^2)^2 / 4"


class Potential:
    """F with F′, its bounds and max |F″| on them. It has to keep them, unless φ `may_leave`."""

    def __init__(
        self,
        value: PhiFunction,
        bounds: tuple[float, float] | None,
        is_given: bool,
        may_leave: bool,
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
        self.flat = flat_slope(self.max_curvature, self.bounds)
        if not may_leave:
            self._require_kept(slopes[0], slopes[-1], is_given=is_given)

    @functools.cached_property
    def phases(self) -> tuple[float, float]:
        return outermost(self.value, self.bounds)

    @functools.cached_property
    def profile(self) -> Profile | None:
        """That of a flat interface between the phases, if a barrier parts them."""
        return profile_of(self.phases, self.value.probe(samples(self.phases)))

    def _require_kept(self, lower_slope: float, upper_slope: float, *, is_given: bool) -> None:
        lower, upper = self.bounds
        for bound, slope, sign in ((lower, lower_slope, -1), (upper, upper_slope, 1)):
            if sign * slope < -self.flat:
                wells = ", ".join(
                    f"{well:.12g}" for well in all_wells(self.value, self.slope)[:MOST_WELLS]
                )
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
        """The outermost wells; about [-1, 1] if there are not two."""
        wells = all_wells(self.value, self.slope)
        if len(wells) > MOST_WELLS:
            raise InputError("has many wells, so give the bounds", "potential")
        if len(wells) < 2:
            is_singular = np.isfinite(self.slope.probe([-1, -0.99, 0.99, 1])) == [0, 1, 1, 0]
            near = [well for well in wells if abs(well) < 2]  # a tilt has pushed it out
            end = 0.99 if is_singular.all() else 1.0
            return min([-end, *near]), max([end, *near])
        lower, upper = wells[0], wells[-1]
        depths = self.value.probe([lower, upper, (lower + upper) / 2])
        if abs(depths[0] - depths[1]) > 1e-10 * np.abs(depths).max():
            # A tilt pulls one well of the usual pair inwards, and data up to ±1 is still fine.
            slopes = self.slope.probe([-1, 1])
            lower = -1.0 if -1 < lower < -0.5 and -np.inf < slopes[0] <= 0 else lower
            upper = 1.0 if 0.5 < upper < 1 and 0 <= slopes[1] < np.inf else upper
        return lower, upper


def examined(
    value: PhiFunction, bounds: tuple[float, float] | None, is_given: bool, may_leave: bool
) -> Potential:
    """A formula is examined once, though every model and every new mesh asks."""
    if value.graph is None:
        return Potential(value, bounds, is_given, may_leave)
    return _of_graph(value.key, value.graph, bounds, is_given, may_leave)


@functools.lru_cache(maxsize=64)
def _of_graph(
    key: str, graph: Node, bounds: tuple[float, float] | None, is_given: bool, may_leave: bool
) -> Potential:
    return Potential(PhiFunction(key, graph), bounds, is_given, may_leave)
