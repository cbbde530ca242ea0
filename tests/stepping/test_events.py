"""Steps under a tolerance pass over nothing that the data does, and follow every seed."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import dsac_fem as ac
from support import processes, pulses, runs
from support.marks import full, full_except

pytestmark = pytest.mark.usefixtures("on_any_cells")

LINE, FRONT = ac.box([[0], [1]], 200), "tanh((0.2 - x) / (sqrt(2) * epsilon))"
QUARTER = "where(x^2 + y^2 < 18^2, 2, 1)"


def advance(force, end=1000, **options):
    """Of a front, as the integral of the force over time that would give it."""
    sim = ac.Simulation(LINE, ac.AllenCahn(0.02, driving_force=force), FRONT, **options)
    return (sim.run(end).fraction - 0.2) * (8**0.5 / 3) / 0.02


@pytest.mark.parametrize("kind", full_except(pulses.KINDS, "both at once", "grains"))
def test_a_random_pulse_acts_as_under_short_steps(kind):
    assert pulses.difference(kind, 0)[0] < 5


@pytest.mark.full
@pytest.mark.parametrize("kind", pulses.KINDS)
def test_many_random_pulses(kind):
    assert max(pulses.difference(kind, seed)[0] for seed in range(1, 11)) < 5


@pytest.mark.parametrize("start", full_except(range(103, 1000, 47), 150, 996))
def test_a_short_force_moves_a_front_by_its_law(start):
    lasts = min(5, 1000 - start)
    assert advance(f"0.2 * ({start} < t < {start + 5})") == pytest.approx(0.2 * lasts, rel=0.01)


@pytest.mark.parametrize("refine", [None, full(ac.Refine(2))])
def test_a_weld_pass_shrinks_a_grain_by_the_integral_of_its_mobility(refine):
    heat = "300 + 1300 * exp(-((t - 100) / 2)^2)"
    model = ac.Grains(mobility=f"60 * exp(-30000 * (1 / ({heat}) - 1 / 1600))")
    domain = ac.box([[0, 0], [24, 24]], 6 if refine else 24)
    sim = ac.Simulation(domain, model, QUARTER, refine=refine)
    before = sim.tables()["grains"]["size"][1]
    sim.run(600)
    integral, _ = quad(
        lambda t: 60 * np.exp(30000 / 1600 - 30000 / (300 + 1300 * np.exp(-(t**2) / 4))), -9, 9
    )
    assert before - sim.tables()["grains"]["size"][1] == pytest.approx(np.pi / 2 * integral, 0.05)


WAVES = {
    "sine": "1 + sin(20 * t)",
    "squared": "2 * sin(2 * pi * t)^2",
    "table": {"table": {"t": np.arange(321) / 8, "wave": np.resize([0, 3, 1, 0], 321)}},
}


@pytest.mark.parametrize("wave", full_except(WAVES, "squared", "table"))
def test_the_small_errors_under_a_faint_wave_do_not_add_up(wave):
    end = 10 * math.pi if wave == "sine" else 20
    force = ac.Formula("0.0005 * wave", {"wave": WAVES[wave]})
    assert advance(force, end) == pytest.approx(advance(0.0005, end), rel=0.005)


def test_a_wave_that_has_died_out_leaves_the_steps_alone():
    sim = ac.Simulation(LINE, ac.AllenCahn(0.02, source="0.1 * sin(t) * exp(-t)"), FRONT)
    assert sim.run(1e4).step < 400


def test_a_pulse_that_pushes_phi_out_of_its_default_bounds_is_seen():
    def final(source, **options):
        model = ac.AllenCahn(0.05, mobility=0.01, source=source)
        return ac.Simulation(ac.box([[0], [1]], 4), model, 1).run(100, **options).max

    kicked = 1 + 0.5 * math.sqrt(math.pi)
    exact = (1 - (1 - kicked**-2) * math.exp(-0.02 * 40)) ** -0.5
    assert final("5 * exp(-((t - 60) / 0.1)^2)") == pytest.approx(exact, rel=2e-3)
    assert final("t > 99", steady=1e-6) == pytest.approx(1.98, abs=0.01)


@pytest.mark.parametrize("anneal", [4, full(20)])
def test_a_seed_that_first_fades_comes_back_on_time(anneal):
    model = ac.AllenCahn(0.05, potential=f"phi^4 / 4 + sign({anneal} - t) * phi^2 / 2")
    sim = ac.Simulation(ac.box([[0], [1]], 4), model, 1e-3)
    assert sim.run(2 * anneal + math.log(1e3)).mean == pytest.approx(0.5**0.5, rel=0.01)


def test_the_foot_of_a_pulse_may_underflow():
    u = ac.Field(0, 0.01, source="exp(-((t - 2.72) / 0.1)^2)")
    sim = ac.Simulation(ac.box([[0], [1]], 60), ac.AllenCahn(0.05, fields={"u": u}), FRONT)
    assert 0 < sim.run(0.1, 0.001).content_u < 1e-290


def test_steps_land_on_switches_and_on_the_jumps_of_a_table():
    table = {"table": {"t": [0, 55.5, 55.5], "f": [0, 0, 0.01]}}
    force = ac.Formula("0.01 * (sin(t / 10) < 0) + f", {"f": table})
    sim = ac.Simulation(LINE, ac.AllenCahn(0.02, driving_force=force), FRONT)
    times = np.array([record.t for record in runs.recorded(sim, 70)])
    for switch in 10 * np.pi, 55.5, 20 * np.pi:
        assert np.abs(times - switch).min() < 1e-10


def test_only_a_python_function_of_time_caps_the_steps():
    def longest(source):
        sim = ac.Simulation(ac.box([[0], [1]], 4), ac.AllenCahn(1, source=source), -1)
        return max(record.tau for record in runs.recorded(sim, 1000))

    assert longest(lambda x, t: 0 * x[0] + 1e-9 * math.sin(t / 1e3)) == pytest.approx(20)
    assert longest("1e-9 * sin(t / 1e3)") > 200


@pytest.mark.parametrize(
    ("seed", "conductivity"), [(1e-6, 0), full(1e-30, 0), full(1e-12, 1e-7), full(1e-30, 1e-7)]
)
def test_a_seed_in_a_field_grows_logistically_beside_a_full_patch(seed, conductivity):
    u = ac.Field(f"where(x < 0.1, 1, {seed})", conductivity, source="u * (1 - u)")
    sim = ac.Simulation(ac.box([[0], [1]], 100), ac.AllenCahn(0.04, fields={"u": u}), 1)
    sim.run(-math.log(seed))
    assert sim.fields["u"].x.array.min() == pytest.approx(0.5, rel=0.02)


@pytest.mark.full
def test_a_seed_of_phi_far_below_the_rounding_of_the_rest():
    model = ac.AllenCahn(0.002, mobility="x > 0.5")
    sim = ac.Simulation(ac.box([[0], [1]], 3000), model, "where(x < 0.1, 1, 1e-30)")
    sim.run(30 * math.log(10))
    assert sim.phi.x.array[runs.coordinates(sim)[:, 0].argmax()] == pytest.approx(0.5**0.5, 0.03)


@pytest.mark.parametrize("seed", [1e-8, full(1e-30)])
def test_a_seed_of_phi_leaves_the_top_of_the_barrier_on_time(seed):
    sim = ac.Simulation(ac.box([[0], [1]], 10), ac.AllenCahn(0.3), seed)
    assert sim.run(-math.log(seed)).mean == pytest.approx(0.5**0.5, rel=0.01)


@pytest.mark.parametrize(
    ("unknown", "refine"),
    [("phi", ac.Refine(5)), full("phi", None), full("u", None), full("u", ac.Refine(5))],
)
def test_a_front_invades_an_unstable_state_at_the_speed_of_its_foot(unknown, refine):
    """That is 2 √(D g) for a growth g, less a lag of 3 ln(t) / 2 times √(D / g) (Bramson)."""
    fields = {"u": ac.Field("x < 0.1", 2.5e-5, source="u * (1 - u)")} if unknown == "u" else {}
    domain, model = ac.box([[0], [1]], 16 if refine else 512), ac.AllenCahn(0.005, fields=fields)
    sim = ac.Simulation(domain, model, 1 if fields else "x < 0.1", refine=refine)
    early, late = (sim.run(t, ac.Tolerance(0.1)) for t in (30, 60))
    moved = late.content_u - early.content_u if fields else late.mean - early.mean
    assert moved == pytest.approx(0.005 * (60 - 1.5 * math.log(2)), rel=0.02)


def test_a_pulse_that_one_rank_sees_on_two_ranks():
    code = """
        import dsac_fem as ac
        table = {"t": [700, 701, 702], "p": [0, 1, 0]}
        pulse = ac.Formula("p * (x < 0.3)", {"p": {"table": table}})
        u = ac.Field(0, 1e-3, source=pulse)
        sim = ac.Simulation(ac.box([[0], [1]], 25), ac.AllenCahn(0.2, fields={"u": u}), 1)
        assert abs(sim.run(1e4).content_u - 0.3) < 1e-3
    """
    processes.script(code, ranks=2)
