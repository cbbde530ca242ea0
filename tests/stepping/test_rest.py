"""Runs that end at rest, or when an observer says so."""

import numpy as np
import pytest

import dsac_fem as ac
from support import processes, runs

DISK = "0.99 * tanh((0.6 - sqrt(x^2 + y^2)) / 0.08)"


def simulation(initial=DISK, **terms):
    return ac.Simulation(ac.box([[0, 0], [1, 1]], 20), ac.AllenCahn(0.06, **terms), initial)


@pytest.mark.parametrize("mobility", [1, 1e-3, "1 - phi^2"])
def test_a_slow_interface_is_not_at_rest(mobility):
    sim = simulation(mobility=mobility)
    assert sim.run(1e12, ac.Tolerance(1e-2), steady=1e-8).t < 1e8
    assert sim.summary()["steady"]
    assert sim.last.max < -0.999


def test_steps_that_hardly_move_are_not_at_rest():
    sim = simulation()
    assert sim.run(3e9, 1e9, steady=1e-6).t == 3e9  # though each changes φ by less than 1e-9 τ
    assert not sim.summary()["steady"]


@pytest.mark.parametrize(
    ("initial", "terms", "mean"),
    [
        (1e-10, {}, 1),
        (-1, {"source": "2 * (50 < t < 60)"}, 1),
        (-1, {"boundaries": {"xmin": ac.FixedValue("-1 + 2 * (t > 50)")}, "driving_force": 0.5}, 1),
    ],
)
def test_the_calm_before_motion_is_not_rest(initial, terms, mean):
    sim = ac.Simulation(ac.box([[0], [1]], 10), ac.AllenCahn(0.2, **terms), initial)
    assert sim.run(300, steady=1e-8).t < 300
    assert sim.last.mean == pytest.approx(mean, abs=1e-6)


def test_a_drop_at_a_fixed_volume_comes_to_rest_with_a_last_snapshot():
    overrides = {"model.conserve": "volume", "model.mobility": 1, "initial.phi": DISK}
    overrides |= {"time.tolerance": 1e-2, "time.end": 1e6, "time.steady": 1e-8, "output.every": 1e5}
    sim = ac.run_case(runs.write_case(), output="out", overrides=overrides)
    assert runs.times("out") == [0, sim.t]
    assert (runs.summary("out")["status"], runs.summary("out")["steady"]) == ("finished", True)
    rest = sim.phi.x.array.copy()
    sim.run(sim.t + 100)
    assert np.abs(sim.phi.x.array - rest).max() < 1e-6


def test_an_observer_on_one_rank_finishes_the_run():
    code = """
        import dsac_fem as ac
        sim = ac.Simulation(ac.box([[0], [1]], 8), ac.AllenCahn(0.3), 0.1)
        enough = lambda sim: sim.comm.rank == 1 and sim.last.step == 3 and sim.finish()
        assert sim.run(9, 0.25, observers=[ac.Results("out"), enough]).t == 0.75
        assert sim.run(2, 0.25).t == 2
    """
    processes.script(code, ranks=2)
    assert runs.times("out") == [0, 0.75]
    assert (runs.summary("out")["status"], runs.summary("out")["steady"]) == ("finished", False)
