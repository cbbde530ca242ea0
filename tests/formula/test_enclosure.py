import numpy as np
import pytest

from dsac_fem.formula import kernel
from dsac_fem.formula.curve import Curve
from dsac_fem.formula.enclosure import Interval, enclosed, ends_of, slopes, unwound
from dsac_fem.formula.evaluation import Batch
from dsac_fem.formula.formula import graph_of
from dsac_fem.formula.graph import OPERATIONS, apply, call, variable
from support.graphs import operands


def bounded(graphs, ends, **fixed):
    values = {
        end: v for name, pair in ends.items() for end, v in zip(ends_of(name), pair, strict=True)
    }
    return Interval(*kernel.evaluated(graphs, values | fixed))


@pytest.mark.parametrize("op", OPERATIONS)
def test_bounds_hold_the_sampled_values_and_hardly_more(op):
    rng, names = np.random.default_rng(1), "abc"[: operands(op)]
    graph, count = apply(op, *map(variable, names)), 500
    ends = {name: np.sort(rng.integers(-8, 9, (2, count)) / 2, axis=0) for name in names}
    if op == "^":
        ends["b"][1, ::2] = ends["b"][0, ::2]
    bounds = bounded(enclosed(graph, names), ends)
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


FORMULAS = [
    "exp(-((t - 1) / 0.3)^2) * t^3 - t^-2",
    "sin(5 * t) * cos(t^2) / (2 + tanh(t))",
    "where(1 < t < 2, t, -3) + sign(t - 0.5) * (t > -1) - (t <= 2.5)",
    "max(t, 0)^1.5 - abs(t - 1) + min(t, cosh(t) / 2) + atan2(t - 1, t - 2)",
]


@pytest.mark.parametrize("text", FORMULAS)
def test_compiled_bounds_hold_the_values_and_the_difference_quotients(text):
    rng, graph = np.random.default_rng(2), graph_of(text, "f", "t", None)
    low = rng.uniform(-3, 3, kernel.WORTH_COMPILING)
    ends = {"t": (low, low + 10 ** rng.uniform(-3, 0.5, len(low)))}
    t = np.linspace(*ends["t"], 200)
    (values,) = Batch([graph])({"t": t})
    quotients = np.diff(values, axis=0) / np.diff(t, axis=0)
    for found, graphs in (values, enclosed(graph, "t")), (quotients, slopes(graph, "t", "t")):
        bounds, slack = bounded(graphs, ends), 1e-7 * (1 + np.abs(found))
        assert ((found >= bounds.low - slack) & (found <= bounds.high + slack)).all()
        assert np.median((bounds.high - bounds.low) / (np.ptp(found, axis=0) + 1e-9)) < 8


@pytest.mark.parametrize(("factor", "has_jump"), [(5, False), (2.5, True)])
def test_a_wave_around_a_point_has_no_jump_where_the_angle_has(factor, has_jump):
    graph = graph_of(f"cos({factor} * atan2(y, x) + 1)", "f", "xy", None)
    ends, y = {"x": (-1.0, -1.0), "y": (-0.01, 0.01)}, np.linspace(-0.01, 0.01, 20)
    (values,), bounds = Batch([graph])({"x": -1, "y": y}), enclosed(unwound(graph, "xy"), "xy")
    expected = [-1, 1] if has_jump else [values.min(), values.max()]
    assert np.ravel(bounded(bounds, ends)) == pytest.approx(expected)


def test_the_bounds_of_a_table_are_exact():
    rng, curve = (
        np.random.default_rng(3),
        Curve(np.array([0, 1, 2, 2, 4.0]), np.array([1, 5, 2, 7, 0.0])),
    )
    graph = call(curve, variable("t"))
    for start, end in np.sort(rng.integers(-2, 11, (40, 2))) / 2 + [0.1, 0.2]:
        values = curve(np.append(np.linspace(start, end, 9), np.clip([1, 2 - 1e-9, 2], start, end)))
        bounds = bounded(enclosed(graph, "t"), {"t": (start, end)})
        assert np.ravel(bounds) == pytest.approx([values.min(), values.max()])
    assert np.ravel(bounded(slopes(graph, "t", "t"), {"t": (0.5, 1.5)})).tolist() == [-3, 4]
