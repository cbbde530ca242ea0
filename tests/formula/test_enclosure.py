import numpy as np
import pytest

from dsac_fem.formula.enclosure import Enclosure, Interval
from dsac_fem.formula.evaluation import Batch
from dsac_fem.formula.graph import OPERATIONS, apply, call, variable
from support.graphs import operands


@pytest.mark.parametrize("op", OPERATIONS)
def test_bounds_hold_the_sampled_values_and_hardly_more(op):
    rng, names = np.random.default_rng(1), "abc"[: operands(op)]
    graph, count = apply(op, *map(variable, names)), 500
    ends = {name: np.sort(rng.integers(-8, 9, (2, count)) / 2, axis=0) for name in names}
    if op == "^":
        ends["b"][1, ::2] = ends["b"][0, ::2]
    (bounds,) = Enclosure([graph], {})({name: Interval(*pair) for name, pair in ends.items()})
    quarters = rng.integers(-16, 17, (len(names), 3000, 1)) / 4
    points = {name: quarters[k].clip(*ends[name]) for k, name in enumerate(names)}
    with np.errstate(all="ignore"):
        (values,) = Batch([graph])(points)
        values = np.where(np.isfinite(values), values, np.nan)
        assert not ((values < bounds.low - 1e-12) | (values > bounds.high + 1e-12)).any()
        spread = np.fmax.reduce(values) - np.fmin.reduce(values)
        width = bounds.high - bounds.low
    is_finite = np.isfinite(width) & np.isfinite(spread)
    assert is_finite.mean() > 0.2
    assert (width[is_finite] <= 1.1 * spread[is_finite] + 0.1).mean() > 0.9


def test_a_python_function_of_an_interval_may_be_anything_but_not_times_zero():
    graph = call(np.sin, variable("t")) * call(np.sin, variable("x"))
    (bounds,) = Enclosure([graph], {"x": np.array([0.0, 1.0])})({"t": Interval(0.0, 0.1)})
    assert np.array(bounds).T.tolist() == [[0, 0], [-np.inf, np.inf]]
