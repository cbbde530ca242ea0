"""A Python function means what it gives on arrays, whether or not it is traced."""

import itertools

import numpy as np
import pytest

import dsac_fem as ac
from dsac_fem.formula import tracing
from support import processes


def field(mobility, length=1):
    model = ac.AllenCahn(0.05 * length, mobility=mobility)
    sim = ac.Simulation(ac.box([[0], [length]], 50), model, f"0.2 * cos(4 * x / {length})")
    for _ in range(10):
        sim.step(0.125)
    return sim.phi.x.array


def guarded(phi):
    try:
        return 1 + phi.clip(0, 1)
    except AttributeError:
        return 1.0


@pytest.mark.parametrize(
    ("function", "formula", "length"),
    [
        (lambda phi, x, t: 1 + (10 * x)[0], "1 + 10 * x", 1),
        (lambda phi, x, t: 1 + (x + x)[0], "1 + 2 * x", 1),
        (lambda phi, x, t: 0.1 + ((x[0] < 0.6) + (x[0] > 0.4)), "1.1", 1),
        (lambda phi, x, t: 0.1 + ((x[0] * 3 < 6e-9) + (x[0] * 3 > 5e-9)), "1.1", 1e-8),
        (lambda phi, x, t: 1 + np.sum(x**2, axis=0) + x.ndim, "3 + x^2", 1),
        (lambda phi: 2.0 if isinstance(phi, np.ndarray) else 1.0, "2", 1),
        (guarded, "1 + max(phi, 0)", 1),
        (lambda phi, x, t: 3.0 if np.isscalar(t) and t > 0.55 else 1.0, "1 + 2 * (t > 0.55)", 1),
        (lambda phi, x, t: 0.1 + ((x[0] < 0.6) - (x[0] < 0.4)), "0.1 + (0.4 <= x < 0.6)", 1),
    ],
)
def test_it_acts_as_the_formula_that_it_means(function, formula, length):
    assert field(function, length) == pytest.approx(field(formula, length), abs=1e-9)


def test_a_mean_over_the_nodes_is_not_taken_for_the_value_itself():
    with pytest.raises(ac.InputError, match="pointwise"):
        ac.AllenCahn(0.1, mobility=lambda phi: 2 + np.asarray(phi).mean())


def test_what_changes_from_call_to_call_is_not_traced():
    count = itertools.count()
    assert tracing.traced(lambda phi: phi + next(count), ("phi",)) is None


@pytest.mark.parametrize(
    "function",
    [
        lambda phi, x, t: (1 - phi**2) ** 2 / 4 + np.sin(phi**3) * t**0.5 / t,
        lambda phi, x, t: (1 + phi) * np.log1p(phi) + np.where((x[0] > 1) * (x[1] > 2), 1, phi),
        lambda phi, x, t: np.maximum(0, 0.7**10 - phi**10) * np.exp(-sum(x**2)),
    ],
)
def test_plain_functions_are_still_traced(function):
    assert tracing.traced(function, ("phi", "x", "t")) is not None


def test_a_branch_on_a_late_time_is_followed_on_two_ranks():
    code = """
        import numpy as np
        import dsac_fem as ac
        mobility = lambda phi, x, t: 0.0 if np.isscalar(t) and 41 < t < 43 else 1e-3
        sim = ac.Simulation(ac.box([[0], [1]], 20), ac.AllenCahn(0.2, mobility=mobility), 0.3)
        sim.step(41.5)
        assert sim.last.mean == sim.step(1).mean < sim.step(1).mean
    """
    processes.script(code, ranks=2)
