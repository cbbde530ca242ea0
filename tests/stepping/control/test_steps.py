import numpy as np
import pytest

import dsac_fem as ac
from support import runs

pytestmark = pytest.mark.usefixtures("on_any_cells")

FLOWER = "0.9 * tanh((0.3 + 0.1 * cos(5 * atan2(y, x)) - sqrt(x^2 + y^2)) / 0.05)"


def flower(scheme=None, **terms):
    model = ac.AllenCahn(0.03, **({"mobility": "1 - phi^2"} | terms))
    return ac.Simulation(ac.box([[-0.5, -0.5], [0.5, 0.5]], 32), model, FLOWER, scheme=scheme)


@pytest.mark.parametrize(
    "step",
    [0.3, 0.1, 0.3333, [0.2, 0.31, 0.1, 0.5] * 2, ac.Adaptive(0.05, 0.3, 1e3), ac.Tolerance(1e-2)],
)
def test_steps_land_on_output_times_without_slivers(step):
    flower().run(2, step, observers=[ac.Results("out", every=0.5, times=[0.7])])
    history = runs.history("out")
    assert runs.times("out") == [0, 0.5, 0.7, 1, 1.5, 2]
    assert {0.5, 0.7, 1, 1.5, 2} <= set(history["t"])
    assert np.diff(history["t"]) == pytest.approx(history["tau"][1:], abs=1e-12)
    assert history["tau"][history["t"] >= 0.5].min() > 0.02


def test_equal_steps_stay_equal():
    records = runs.recorded(ac.Simulation(ac.box([[0], [1]], 2), ac.AllenCahn(1), 0.5), 300, 0.1)
    assert {record.tau for record in records[1:]} == {0.1}
    assert (records[-1].step, records[-1].t) == (3000, 300)


def test_listed_steps_are_taken_as_given():
    steps = [0.1, 1e-3, 2.0, 1e-4, 0.7, 1e-3]
    assert [record.tau for record in runs.recorded(flower(), sum(steps), steps)[1:]] == steps
    with pytest.raises(ac.InputError, match="add up to"):
        flower().run(3, steps)


def test_the_papers_rule():
    records = runs.recorded(flower(), 10, ac.Adaptive(0.02, 0.4, 1e6))
    energy, tau = (np.array([getattr(r, name) for r in records]) for name in ("energy", "tau"))
    expected = np.maximum(0.02, 0.4 / np.sqrt(1 + 1e6 * (np.diff(energy) / tau[1:]) ** 2))
    assert tau[1] == 0.02
    assert tau[2:-2] == pytest.approx(expected[:-3])
    assert tau.max() > 0.1


@pytest.mark.parametrize(
    ("scheme", "tolerances", "factor"),
    [(ac.DsCN(), (1e-2, 1e-3, 1e-4), 3), (ac.DsBE(), (3e-2, 1e-2), 10)],
)
def test_the_error_follows_the_tolerance(scheme, tolerances, factor):
    converged = flower()
    converged.run(10, 0.01)
    for tolerance in tolerances:
        sim = flower(scheme)
        runs.assert_guarantees(runs.recorded(sim, 10, ac.Tolerance(tolerance)))
        assert 0.1 < np.abs(sim.phi.x.array - converged.phi.x.array).max() / tolerance < factor


def test_tolerance_is_the_default_and_strides_through_a_steady_state():
    last = flower(mobility=1).run(1e6)
    assert last.step < 1500
    assert last.max == pytest.approx(-1)


def test_tolerance_sees_a_pulse_and_passes_a_jump():
    model = ac.AllenCahn(1, mobility=0, source="0.1 * (40 < t < 45)")
    sim = ac.Simulation(ac.box([[0], [1]], 2), model, 0)
    assert sim.run(100).mean == pytest.approx(0.5, abs=1e-3)
    assert sim.summary()["rejected"] > 0
