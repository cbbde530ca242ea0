"""Runs that end at rest, or when an observer says so."""

import numpy as np
import pytest

import dsac_fem as ac
from dsac_fem.stepping import rest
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


FRONT = "tanh((0.3 - x) / (sqrt(2) * epsilon))"
PULSE = "exp(-((t - 7777) / 3)^2)"


@pytest.mark.parametrize(
    ("initial", "terms"),
    [
        (FRONT, {"driving_force": f"{PULSE} / 2"}),
        (FRONT, {"driving_force": 0.5, "mobility": PULSE}),
        (-1, {"source": f"2 * {PULSE} * (x < 0.3)", "bounds": (-1, 1)}),
        (-1, {"boundaries": {"xmin": ac.FixedValue("-1 + 2 * (7770 < t < 7771)")}}),
    ],
)
def test_a_short_pulse_long_before_a_far_end_acts_in_full(initial, terms):
    def start():
        return ac.Simulation(ac.box([[0], [1]], 40), ac.AllenCahn(0.025, **terms), initial)

    sim, careful = start(), start()
    assert 7771 < sim.run(1e9, steady=1e-7).t < 1e9
    careful.run(7750)
    careful.run(7850, ac.Tolerance(max_step=0.5))
    assert sim.last.mean == pytest.approx(careful.run(1e9, steady=1e-7).mean, abs=3e-3)


def test_a_state_that_will_turn_unstable_is_not_at_rest():
    model = ac.AllenCahn(0.2, driving_force="4 * (3 < t < 15)")
    sim = ac.Simulation(ac.box([[0], [1]], 10), model, -1 + 1e-9)
    assert sim.run(1e5, 0.05, steady=1e-6).mean == pytest.approx(1)


def test_a_python_function_is_tried_as_closely_as_the_steps_would():
    def start(first):
        model = ac.AllenCahn(0.2, source=lambda x, t: 2.0 * (first < t < first + 4) + 0 * x[0])
        return ac.Simulation(ac.box([[0], [1]], 10), model, -1)

    sim = start(123)
    assert 123 < sim.run(5000, ac.Tolerance(max_step=4), steady=1e-8).t < 200
    assert sim.last.mean == pytest.approx(1)
    with pytest.MonkeyPatch.context() as patch, pytest.warns(ac.ResultWarning, match="only tried"):
        patch.setattr(rest, "_MOST_LOOKS", 500)
        assert start(1e9).run(1e5, 1.0, steady=1e-8).t < 10


def test_data_that_goes_on_changing_to_no_effect_does_not_prevent_rest():
    sim = simulation(1, driving_force="0.1 * sin(t)", mobility="2 + cos(t)")
    assert sim.run(1e6, 0.5, steady=1e-8).t < 10


def test_a_pulse_between_the_vertices_of_an_adaptive_mesh_on_two_ranks():
    code = """
        import dsac_fem as ac
        source = "3 * (20 < t < 22) * exp(-((x - 0.37) / 0.02)^2)"
        model = ac.AllenCahn(0.01, source=source)
        sim = ac.Simulation(ac.box([[0], [1]], 4), model, -1, refine=ac.Refine())
        last = sim.run(1e6, 0.5, steady=1e-2)
        assert last.max > 0.5 and 22 < last.t < 100, last
    """
    processes.script(code, ranks=2)


def test_a_drop_at_a_fixed_volume_comes_to_rest_with_a_last_snapshot():
    overrides = {"model.conserve": "volume", "model.mobility": 1, "initial.phi": DISK}
    overrides |= {"time.tolerance": 1e-2, "time.end": 1e6, "time.steady": 1e-8, "output.every": 1e5}
    sim = ac.run_case(runs.write_case(), output="out", overrides=overrides)
    assert runs.times("out") == [0, sim.t]
    assert (runs.summary("out")["status"], runs.summary("out")["steady"]) == ("finished", True)
    still = sim.phi.x.array.copy()
    sim.run(sim.t + 100)
    assert np.abs(sim.phi.x.array - still).max() < 1e-6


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
