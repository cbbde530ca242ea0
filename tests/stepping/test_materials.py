"""Regions, varying coefficients, driving forces and conservation."""

import math

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.spatial import Delaunay

import dsac_fem as ac
from dsac_fem.mesh.building import create_mesh
from support import processes, runs
from support.materials import Slow, h

pytestmark = pytest.mark.usefixtures("on_any_cells")

START = "0.7 * sin(5 * x + 3 * y)"
MODEL = {
    "epsilon": "0.1 * (1 + x / 2)",
    "mobility": "(1.1 - phi^2) * (1 + y) * exp(-t)",
    "potential": "(1 + x * y) * (1 - phi^2)^2 / 4",
    "driving_force": "0.2 * y * cos(t)",
    "regions": {"left": ac.Region(epsilon=0.15, mobility=0.3, driving_force=-0.1)},
}


def slow_coefficients(x, y, t, u):
    """ε, M, the factor on the quartic well, and f; for the left half, then for the rest."""
    left = 0.15 + 0 * x, 0.3, 1 + x * y, -0.1
    return left, (
        0.1 * (1 + x / 2),
        (1.1 - u**2) * (1 + y) * np.exp(-t),
        left[2],
        0.2 * y * np.cos(t),
    )


def halves(cells=8):
    mesh = ac.box([[0, 0], [1, 1]], cells).mesh
    sides = {"floor": lambda x: np.isclose(x[1], 0)}
    return ac.Domain(mesh, sides, regions={"left": lambda x: x[0] <= 0.5 + 1e-9})


def build(scheme=None, **terms):
    sim = ac.Simulation(halves(), ac.AllenCahn(**MODEL | terms), START, scheme=scheme)
    return sim, Slow(sim.phi.function_space, slow_coefficients, terms.get("conserve"))


@pytest.mark.parametrize("conserve", [None, "volume", "mass"])
@pytest.mark.parametrize("scheme", [ac.DsBE, ac.DsCN])
def test_steps_are_those_of_the_slow_implementation(scheme, conserve):
    sim, slow = build(scheme(s1=5), conserve=conserve)
    taus = [0.05, 0.1, 0.07, 0.1]
    expected, multiplier = slow.run(sim.phi.x.array.copy(), taus, 5, scheme is ac.DsCN)
    sim.run(sum(taus), taus)
    assert np.abs(sim.phi.x.array - expected).max() < 1e-7
    assert sim.last.multiplier == pytest.approx(multiplier, abs=1e-6)
    assert sim.energy == pytest.approx(slow.energy(expected, sim.t), rel=1e-7)


@pytest.mark.parametrize("conserve", [None, "volume"])
def test_order_two_and_the_tolerance(conserve):
    sim, slow = build(conserve=conserve)
    exact = solve_ivp(slow.rate, (0, 0.6), sim.phi.x.array, rtol=1e-9, atol=1e-11).y[:, -1]

    def error(step, s1=None):
        sim = build(ac.DsCN(s1=s1, space="corrected"), conserve=conserve)[0]
        sim.run(0.6, step)
        return np.abs(sim.phi.x.array - exact).max()

    for s1 in ("local", "paper"):
        assert math.log2(error(0.02, s1) / error(0.01, s1)) == pytest.approx(2, abs=0.15)
    assert all(error(ac.Tolerance(tolerance)) < 5 * tolerance for tolerance in (1e-2, 1e-4))


def test_python_and_dolfinx_functions_do_as_formulas_do():
    domain = halves()
    heat = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 1)))
    heat.interpolate(lambda x: x[0])
    half = dolfinx.fem.Constant(domain.mesh, 0.5)
    python = {
        "epsilon": lambda x: 0.1 * (1 + x[0] / 2),
        "mobility": lambda phi, x, t: (
            np.interp(1 + x[1], [0, 9], [0, 9]) * (1.1 - phi**2) / math.exp(t)
        ),
        "potential": lambda phi, x: (1 + x[0] * x[1]) * (1 - phi**2) ** 2 / 4,
        "driving_force": lambda x, t: 0.2 * x[1] * np.cos(t),
    }
    live = {
        "epsilon": ac.Formula("0.1 * (1 + T * c)", {"T": heat, "c": half}),
        "potential": ac.Formula("(1 + T * y) * (1 - phi^2)^2 / 4", {"T": heat}),
    }
    sims = [ac.Simulation(domain, ac.AllenCahn(**MODEL | own), START) for own in ({}, python, live)]
    for sim in sims:
        sim.run(0.5, 0.1)
        assert np.abs(sim.phi.x.array - sims[0].phi.x.array).max() < 1e-9


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("epsilon", "0.1 * T"),
        ("mobility", "exp(-1 / T)"),
        ("potential", "T * (1 - phi^2)^2"),
        ("driving_force", "T - 1"),
    ],
)
def test_a_function_is_read_at_every_step(key, text):
    domain = halves()
    heat = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 1)))
    heat.x.array[:] = 1

    def simulation(define, initial):
        model = ac.AllenCahn(**{"epsilon": 0.1, key: ac.Formula(text, define)})
        return ac.Simulation(domain, model, initial, scheme=ac.DsBE(s1=16))

    sim = simulation({"T": heat}, START)
    sim.step(0.1)
    heat.x.array[:] = 2
    fresh = simulation({"T": 2}, sim.phi)
    assert sim.step(0.1).energy == pytest.approx(fresh.step(0.1).energy, rel=1e-8)
    assert sim.phi.x.array == pytest.approx(fresh.phi.x.array, abs=1e-7)


def test_a_value_that_was_refused_is_not_passed_over():
    domain = halves()
    epsilon = dolfinx.fem.Constant(domain.mesh, 0.1)
    sim = ac.Simulation(domain, ac.AllenCahn(epsilon), START)
    epsilon.value = -1
    for _ in range(2):
        with pytest.raises(ac.InputError, match="must be positive"):
            sim.step(0.1)


def test_the_tolerance_sees_a_mobility_that_is_switched_on():
    model = ac.AllenCahn(1, mobility="30.7 < t < 32.9")
    expected = 0.1 / math.sqrt(0.01 + 0.99 * math.exp(-2 * 2.2))
    assert ac.Simulation(ac.box([[0], [1]], 2), model, 0.1).run(50).mean == pytest.approx(
        expected, abs=2e-3
    )


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    dimension=st.sampled_from([2, 3]),
    epsilon=st.floats(0.02, 0.5),
    mobility=st.sampled_from(["1", "1 - phi^2", "(1 + phi) * x / (1 + t)"]),
    force=st.sampled_from([0, 0.3, "x - y"]),
    conserve=st.sampled_from([None, "volume", "volume", "mass"]),
    region=st.sampled_from(
        [{}, {"mobility": 0}, {"epsilon": 0.3, "potential": "3 * (1 - phi^2)^2"}]
    ),
    angle=st.sampled_from([90, 30]),
    sharp=st.booleans(),
    scheme=st.sampled_from([ac.DsBE(), ac.DsCN(), ac.DsCN(s1="local")]),
    exponents=st.lists(st.floats(-3, 3), min_size=3, max_size=8),
)
def test_guarantees_on_random_meshes_materials_and_steps(
    seed, dimension, epsilon, mobility, force, conserve, region, angle, sharp, scheme, exponents
):
    points = np.random.default_rng(seed).random((80, dimension))
    mesh = create_mesh(MPI.COMM_SELF, points, Delaunay(points).simplices)
    domain = ac.Domain(mesh, {"all": lambda x: x[0] < 2}, regions={"part": lambda x: x[0] < 0.4})
    model = ac.AllenCahn(
        epsilon,
        mobility=mobility,
        driving_force=force,
        conserve=conserve,
        regions={"part": ac.Region(**region)} if region else {},
        boundaries={"all": ac.ContactAngle(angle)},
    )
    initial = "sign(y - 0.4)" if sharp else ac.Random(-1, 1, seed)
    sim = ac.Simulation(domain, model, initial, scheme=scheme)
    records = [sim.last, *(sim.step(10**exponent) for exponent in exponents)]
    runs.assert_guarantees(records)
    if conserve:
        assert np.ptp([r.fraction if conserve == "volume" else r.mean for r in records]) < 1e-12


@pytest.mark.parametrize("step", [None, 30])
@pytest.mark.parametrize("mobility", [1, "1 - phi^2"])
def test_the_volume_stays_as_a_drop_vanishes(domains, mobility, step):
    drops = "max(0.25 - sqrt((x + 0.6)^2 + y^2), 0.4 - sqrt((x - 0.3)^2 + y^2))"
    model = ac.AllenCahn(0.06, mobility=mobility, conserve="volume")
    sim = ac.Simulation(
        ac.box([[-1, -0.7], [1, 0.7]], [50, 35]), model, f"0.99 * tanh(12 * {drops})"
    )
    weights = Slow(sim.phi.function_space, None, None).weights.sum(axis=0)
    volume = weights @ h(sim.phi.x.array)
    runs.assert_guarantees(runs.recorded(sim, 1500, step))
    assert weights @ h(sim.phi.x.array) == pytest.approx(volume, rel=1e-12)
    assert sim.phi.x.array[runs.coordinates(sim)[:, 0] < -0.6].max() < 0


def test_keeping_the_mass_warns_when_the_bounds_change_the_equation():
    disk = "tanh((0.3 - sqrt(x^2 + y^2)) / 0.07)"
    model = ac.AllenCahn(0.05, conserve="mass", bounds=(-1, 1))
    sim = ac.Simulation(ac.box([[0, 0], [1, 1]], 20), model, disk)
    with pytest.warns(ac.ResultWarning, match="keeping the mass pushes phi out"):
        sim.run(3)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"regions": {"right": ac.Region(mobility=2)}}, "region.right: unknown region"),
        ({"regions": {"left": ac.Region(mobility="x - 0.2")}}, "region.left.mobility: is negative"),
        ({"epsilon": "x - 0.7"}, "epsilon: must be positive"),
        ({"epsilon": "0.1 + t"}, "epsilon: may depend on x, y, z"),
        ({"potential": "(phi^2 - 1 - x)^2", "bounds": (-1, 1)}, "does not keep"),
        ({"driving_force": "log(y)"}, "driving_force: is not finite"),
        ({"conserve": "area"}, 'conserve: must be "volume" or "mass"'),
        ({"source": "manufactured", "exact": "0.1 * x"}, "cannot be derived with regions"),
        (
            {
                "potential": "(1 - phi^2)^2 * (1 + x * phi^2)",
                "boundaries": {"floor": ac.ContactAngle(9)},
            },
            "height alone",
        ),
    ],
)
def test_what_cannot_work_is_refused(terms, message):
    with pytest.raises(ac.InputError, match=message):
        build(**terms)


def test_the_bounds_take_in_the_wells_of_every_place():
    sim = ac.Simulation(halves(), ac.AllenCahn(0.1, potential="(phi^2 - 1 - 3 * x)^2"), 0)
    assert sim.report()["bounds"] == [-2, 2]


CASE = """
mesh = { file = "two.geo", size = 0.06, periodic = ["y"] }
model = { epsilon = "0.06 + x / 99", driving_force = "0.1 * y * t", conserve = "volume" }
region.steel = { mobility = "0.1 * (1 + x)", epsilon = 0.08 }
boundary.wall.contact_angle = 60
initial.phi = "tanh((0.3 - sqrt((x - 0.3)^2 + (y - 0.4)^2)) / 0.1)"
time = { end = 2, step = 0.25 }
output.every = 1
"""
GEO = """
Point(1) = {0, 0, 0}; Point(2) = {0.5, 0, 0}; Point(3) = {1, 0, 0};
Point(4) = {0, 1, 0}; Point(5) = {0.5, 1, 0}; Point(6) = {1, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 5}; Line(4) = {5, 6};
Line(5) = {1, 4}; Line(6) = {2, 5}; Line(7) = {3, 6};
Curve Loop(1) = {1, 6, -3, -5}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 7, -4, -6}; Plane Surface(2) = {2};
Physical Surface("steel") = {1}; Physical Surface("brass") = {2}; Physical Curve("wall") = {5};
"""


def test_a_case_with_all_of_it_resumes_on_other_ranks_unless_a_coefficient_changed():
    runs.write_case(CASE), runs.write_case(GEO, "two.geo")
    ac.run_case("case.toml", output="whole")
    ac.run_case("case.toml", output="out", overrides={"time.end": 1})
    for key in ("region.steel.mobility", "model.epsilon", "model.driving_force"):
        with pytest.raises(ac.InputError, match=f"changed, in .*{key.removeprefix('model.')}"):
            ac.run_case("case.toml", output="out", resume=True, overrides={key: "0.1 + x"})
    processes.cli("run", "case.toml", "--output", "out", "--resume", ranks=2)
    runs.assert_same_run("out", "whole")
    assert np.ptp(runs.history("out")["fraction"]) < 1e-12
    grid = runs.snapshot("out")
    steel = 1 + runs.summary("out")["regions"].index("steel")
    assert np.array_equal(grid["region"] == steel, grid.cell_centers().points[:, 0] < 0.5)


def test_check_gives_the_figures_of_the_interface():
    report = ac.check(runs.write_case(), overrides={"boundary.xmin.contact_angle": 60})
    assert report["interface_energy"] == pytest.approx(2 * 2**0.5 / 3 * 0.07, rel=1e-6)
    assert report["speed_per_curvature"] == pytest.approx(2 / 3 * 0.07**2, rel=1e-6)
    assert report["conditions"] == {"xmin": "a contact angle of 60 degrees"}


def test_a_large_even_field_keeps_its_mass_without_falling_back():
    """Each of its many equal terms is rounded in the same direction."""
    spot = "(1 - phi^2)^2 / 4 * (1 - 0.9 * exp(-((x - 0.4)^2 + (y - 0.4)^2) / 0.03^2))"
    model = ac.AllenCahn(0.008, potential=spot, conserve="mass", bounds=(-1.4, 1.4))
    sim = ac.Simulation(ac.box([[0, 0], [1, 1]], 300), model, -0.75, scheme=ac.DsCN(s1="local"))
    records = runs.recorded(sim, 2, 0.1)
    assert not any(record.fallback for record in records)
    assert np.ptp([record.mean for record in records]) < 3e-14
