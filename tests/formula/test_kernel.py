"""The compiled sweeps against NumPy's."""

import numpy as np
import pytest

import dsac_fem as ac
from dsac_fem.formula import kernel
from dsac_fem.formula.formula import Names
from dsac_fem.formula.graph import OPERATIONS, in_order
from dsac_fem.runtime import native


def test_every_operation_agrees_with_numpy():
    texts = [
        f"{name}(x)"
        for name in [
            "sin",
            "cos",
            "tan",
            "atan",
            "sinh",
            "cosh",
            "tanh",
            "exp",
            "log",
            "sqrt",
            "abs",
            "sign",
        ]
    ]
    texts += [f"x {op} y" for op in ["+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!="]]
    texts += ["-x", "atan2(x, y)", "min(x, y)", "max(x, y)", "where(x, y, t)", "x^3", "x^0.5"]
    graphs = {text: Names({}).parse(text) for text in texts}
    assert {n.op for n in in_order(graphs.values())} >= set(OPERATIONS) - {"fmax"}
    x, y = np.reshape(np.meshgrid(*[[-2.5, -1, 0, 0.3, 1, 7, np.nan]] * 2), (2, -1))
    outputs = kernel.Outputs(graphs, {"sum": graphs["x < y"]}, {"max": graphs["log(x)"]})
    found = []
    for kind in (kernel.NumpyKernel, kernel.CompiledKernel):
        stores = {text: np.empty_like(x) for text in texts}
        totals = kind(outputs, len(x))({"x": x, "y": y, "t": 4.0} | stores)
        assert totals == {"sum": 15, "max": pytest.approx(np.log(7))}
        found.append(stores)
    for text in texts:
        assert found[1][text] == pytest.approx(found[0][text], rel=1e-14, nan_ok=True), text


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
