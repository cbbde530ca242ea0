"""The compiled sweeps against NumPy's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsac_fem as ac
from dsac_fem.formula import kernel, to_c
from dsac_fem.formula.evaluation import Batch
from dsac_fem.formula.formula import Names
from dsac_fem.formula.graph import OPERATIONS, apply, constant, variable
from dsac_fem.runtime import native
from support.graphs import operands

pytestmark = pytest.mark.usefixtures("on_any_cells")

SPECIAL = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    0.7,
    -0.7,
    0.5,
    2.0,
    -2.5,
    3.0,
    1e-310,
    1e300,
    np.inf,
    -np.inf,
    np.nan,
]
EXACT = [op for op in OPERATIONS if op not in to_c.ROUNDED_OTHERWISE and op != "^"]


def in_both(graphs, values, sums=None, maxima=None):
    """The stores and the totals, from NumPy and from C."""
    size, found = len(values["x"]), []
    outputs = kernel.Outputs({str(k): g for k, g in enumerate(graphs)}, sums or {}, maxima or {})
    for kind in (kernel.NumpyKernel, kernel.CompiledKernel):
        stores = {name: np.empty(size) for name in outputs.stores}
        totals = kind(outputs, size)(values | stores)
        found.append((np.array([*stores.values()]), totals))
    return found


def special_values():
    grids = np.reshape(np.meshgrid(SPECIAL, SPECIAL, SPECIAL), (3, -1))
    return dict(zip("xyz", map(np.ascontiguousarray, grids), strict=True))


def test_every_operation_agrees_at_special_values():
    x, y, z, t = map(variable, "xyzt")
    graphs = [apply(name, *[x, y, z][: operands(name)]) for name in OPERATIONS]
    graphs += [x**power for power in (3, 0.5, -1, 0, 2.5, 9, np.inf)] + [x**t, 1 / apply("sign", x)]
    values = special_values() | {"t": 0.5}
    (expected, totals), (found, ours) = in_both(graphs, values, {"sum": x < y}, {"max": x * 0 + 1})
    assert ours == totals == {"sum": (values["x"] < values["y"]).sum(), "max": 1}
    for graph, mine, right in zip(graphs, found, expected, strict=True):
        np.testing.assert_allclose(mine, right, rtol=1e-14, atol=1e-320, err_msg=graph.op)


def formulas():
    leaves = st.sampled_from([*map(variable, "xyzxyz"), *map(constant, SPECIAL)])

    def grown(inner):
        operations = st.sampled_from(EXACT).flatmap(
            lambda op: st.builds(apply, st.just(op), *[inner] * operands(op))
        )
        return operations | st.builds(pow, inner, st.sampled_from([2, 3, 0.5]))

    return st.recursive(leaves, grown, max_leaves=12)


@settings(max_examples=8)
@given(
    st.lists(formulas(), min_size=20, max_size=20), st.sampled_from(sorted(to_c.ROUNDED_OTHERWISE))
)
def test_random_formulas_agree_to_the_last_bit(graphs, last):
    """But for the rounding of one last function, such as exp."""
    rounded = [apply(last, *[graph, variable("y")][: operands(last)]) for graph in graphs]
    (expected, _), (found, _) = in_both(graphs + rounded, special_values())
    np.testing.assert_array_equal(found[:20], expected[:20])
    np.testing.assert_allclose(found[20:], expected[20:], rtol=1e-14, atol=1e-320)


@pytest.mark.parametrize("function", ["x^2", "x^10", "exp(x)", "cosh(x)", "-cos(x)", "x^2.5"])
def test_a_root_that_is_zero_at_a_bound_is_not_undefined_there(function):
    x = np.linspace(0.1, 1.4, 2000)
    graph = Names({}).parse(f"sqrt(y - ({function}))")
    (y,) = Batch([Names({}).parse(function)])({"x": x})
    (expected, _), (found, _) = in_both([graph], {"x": x, "y": y})
    assert not expected.any()
    assert np.abs(found).max() < 1e-7


@pytest.mark.parametrize("cells", [1400, 1600])
def test_a_potential_that_ends_at_its_bounds_runs_on_any_size(cells):
    model = ac.AllenCahn(0.02, potential="(0.7^2 - phi^2)^2.5", bounds=(-0.7, 0.7))
    sim = ac.Simulation(ac.box([[0], [1]], cells), model, "0.7 * max(-1, min(1, 10 * (x - 0.5)))")
    assert sim.run(0.5, 0.1).energy == pytest.approx(0.012996, abs=1e-6)


def field(steps=None, **terms):
    sim = ac.Simulation(
        ac.box([[0, 0], [1, 1]], 40), ac.AllenCahn(0.05, **terms), "0.7 * sin(9 * x * y)"
    )
    sim.run(1, steps)
    return sim.phi.x.array


@pytest.mark.parametrize("steps", [0.1, None])
def test_both_paths_give_one_run(monkeypatch, steps):
    terms = {
        "mobility": lambda phi: np.maximum(0, 0.4 - phi**2),
        "source": "0.05 * sin(t + x)",
        "boundaries": {"xmin": ac.ContactAngle(60), "xmax": ac.FixedValue(0.2)},
    }
    compiled = field(steps, **terms)
    monkeypatch.setattr(kernel, "WORTH_COMPILING", np.inf)
    monkeypatch.setattr(kernel, "CompiledKernel", None)
    assert np.abs(field(steps, **terms) - compiled).max() < 1e-10


def test_other_numbers_and_names_need_no_compiling():
    field(0.5, mobility="1 - phi^2")
    before = native.library.cache_info()
    field(
        0.5, mobility=ac.Formula("system - phi^2", {"system": 1.3}), potential="(1 - phi^2)^2 / 7"
    )
    after = native.library.cache_info()
    assert after.misses == before.misses
    assert after.hits > before.hits + 3


def test_a_python_mobility_that_changes_is_followed():
    def final(size):
        factor = [1.0]
        model = ac.AllenCahn(0.05, mobility=lambda phi: factor[0] * (1 - phi**2))
        sim = ac.Simulation(ac.box([[0], [1]], size), model, 0.3)
        sim.step(0.1)
        factor[0] = 0.0
        return sim.last.mean, sim.step(0.1).mean

    assert len({*final(2000)}) == len({*final(2)}) == 1


@pytest.mark.parametrize("kind", [kernel.CompiledKernel, kernel.NumpyKernel])
def test_the_rounding_of_equal_terms_does_not_add_up(kind):
    a, size = variable("a"), 1_000_003
    sweep = kind(kernel.Outputs(sums={"total": 3 * a}, maxima={"most": a}), size)
    for value in (0.1, 0.7, 1 / 3):
        values = np.append(np.full(size - 1, value), 1.0)
        exact = {"total": 3 * value * (size - 1) + 3, "most": 1}
        assert sweep({"a": values}) == pytest.approx(exact, rel=2e-14, abs=0)
