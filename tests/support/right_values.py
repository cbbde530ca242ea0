"""Cases that an adaptive mesh or `steady` can get wrong. Each asserts its value, on any ranks.

A number with no law beside it is that of the finest uniform mesh, or of finite differences.
"""

import warnings
from pathlib import Path

import pytest

import dsac_fem as ac

LINE, SQUARE = [[0], [1]], [[0, 0], [1, 1]]
BUMP = "exp(-((x - 0.37) / 0.05)^2)"
HOLES = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1.2, 0.5};
Disk(2) = {0.5, 0, 0, 0.1}; Disk(3) = {0.5, 0.5, 0, 0.1};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2,3}; Delete;};
Rectangle(5) = {0, 0, 0, 0.3, 0.5};
BooleanFragments{Surface{4}; Delete;}{Surface{5}; Delete;}
Physical Surface("slow") = {5}; Physical Surface("matrix") = {6};
Mesh.MeshSizeFromCurvature = 40;
"""


def _last(corners, cells, model, initial, until, levels=None):
    return ac.Simulation(ac.box(corners, cells), model, initial, refine=ac.Refine(levels)).run(
        until
    )


def a_spot_in_the_mobility(geo):
    model = ac.AllenCahn(0.01, mobility=f"exp(-12 * (1 - {BUMP}))")
    assert _last(LINE, 4, model, 0.2, 5).mean == pytest.approx(0.22625, abs=2e-4)


def a_spot_in_the_potential(geo):
    model = ac.AllenCahn(
        0.01, potential=f"(1 - phi^2)^2 / 4 - 0.8 * phi * {BUMP}", bounds=(-1, 1.4)
    )
    assert _last(LINE, 4, model, -1, 10).mean == pytest.approx(-0.70971, abs=2e-3)


def a_fixed_value_that_rises_between_two_vertices(geo):
    patch = ac.FixedValue("-1 + 2 * min(t, 1) * (abs(x - 0.31) < 0.055)")
    model = ac.AllenCahn(0.015, driving_force=0.3, boundaries={"ymin": patch})
    assert _last(SQUARE, 8, model, -1, 20, 4).fraction == pytest.approx(0.005156, rel=0.01)


def a_wetting_wall(geo):
    model = ac.AllenCahn(0.015, driving_force=0.4, boundaries={"xmin": ac.ContactAngle(30)})
    last = _last([[0, 0], [1, 0.25]], [8, 2], model, -0.9, 20)
    assert last.fraction == pytest.approx(0.06118, rel=0.01)


def a_faint_seed(geo):
    tilted = ac.AllenCahn(0.015, potential="phi^4 / 4 - 1.15 * phi^3 / 3 + 0.15 * phi^2 / 2")
    assert _last(LINE, 4, tilted, f"0.15 + 0.001 * {BUMP}", 60).mean == pytest.approx(
        0.625, abs=0.01
    )
    driven = ac.AllenCahn(0.015, driving_force=2)
    assert _last(LINE, 4, driven, f"-1 + 0.001 * {BUMP}", 12).mean == pytest.approx(
        0.0823, abs=0.01
    )


def a_fixed_value_that_jumps(geo):
    switch = {"xmin": ac.FixedValue("where(t > 1, 1, -1)")}
    model = ac.AllenCahn(0.015, driving_force=0.4, boundaries=switch)
    assert _last(LINE, 8, model, -1, 11, 5).fraction == pytest.approx(0.07470, rel=0.003)


def a_spot_in_the_force(geo):
    force = "0.3 + 2 * exp(-((x - 0.56)^2 + (y - 0.56)^2) / 0.05^2)"
    last = _last(SQUARE, 8, ac.AllenCahn(0.015, driving_force=force), -0.99, 20)
    assert last.fraction == pytest.approx(0.03418, rel=0.01)


def the_step_after_a_remesh(geo):
    force = "0.95 * sqrt(8/9) * 0.012 / sqrt(0.25^2 - 0.1^2)"
    model = ac.AllenCahn(0.012, driving_force=force, regions={"slow": ac.Region(mobility=0.5)})
    domain, front = ac.read_mesh("holes.geo", size=0.08), "tanh((0.15 - x) / (sqrt(2) * epsilon))"
    sim = ac.Simulation(domain, model, front, refine=ac.Refine())
    sim.run(200)
    assert sim.run(320).step < 1.2 * 195  # as with ksp_rtol = 1e-8
    assert sim.summary()["remeshes"]


def a_resumed_run_coarsens(geo):
    def vertices(end, *observers):
        model, box = ac.AllenCahn(0.015, driving_force=0.1), ac.box(SQUARE, 8, periodic=["x"])
        sim = ac.Simulation(box, model, ac.Random(-0.1, 0.1, 3), refine=ac.Refine(3))
        return sim.run(end, 0.25, observers=observers).vertices

    vertices(1, ac.Results("noise"))
    assert vertices(60, ac.Results("noise", resume=True)) == vertices(60) == 81


def a_run_resumed_with_other_levels(geo):
    def vertices(levels, end, *observers):
        drop = "tanh((0.1 - sqrt(x^2 + y^2)) / (sqrt(2) * epsilon))"
        model, box = ac.AllenCahn(0.01, driving_force=0.3), ac.box([[0, 0], [0.5, 0.5]], 2)
        sim = ac.Simulation(box, model, drop, scheme=ac.DsCN(s1="local"), refine=ac.Refine(levels))
        return sim.run(end, 1, observers=observers).vertices

    vertices(6, 4, ac.Results("drop"))
    for levels, end in ((5, 7), (6, 10)):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            found = vertices(levels, end, ac.Results("drop", resume=True))
        assert found == pytest.approx(vertices(levels, end), rel=0.3)
        assert not [warning for warning in said if "initial data" in str(warning.message)]


def a_result_as_initial_data_on_a_rounder_mesh(geo):
    front = "tanh((x + 0.5) / (sqrt(2) * epsilon))"
    # The areas of a segment of the unit disk and of a cap of the unit sphere.
    for name, epsilon, right in (("disk", 0.02, 0.8045), ("sphere", 0.08, 0.75)):
        model, path = ac.AllenCahn(epsilon), Path(geo, f"{name}.geo")
        old = ac.Simulation(ac.read_mesh(path, size=0.4), model, front, refine=ac.Refine())
        old.run(1e-6, observers=[ac.Results(name)])
        rounder = ac.read_mesh(path, size=0.1)
        for data in (ac.FromFile(name), old.phi):
            assert ac.Simulation(
                rounder, model, data, scheme=ac.DsCN(space="paper")
            ).last.fraction == pytest.approx(right, abs=0.01)


def a_pulse_long_before_the_end(geo):
    model = ac.AllenCahn(0.02, driving_force="0.1 * (50 < t < 150)")
    sim = ac.Simulation(ac.box(LINE, 100), model, "tanh((0.3 - x) / (sqrt(2) * epsilon))")
    right = 0.3 + 100 * 0.02 * 0.1 / (2 * 2**0.5 / 3)  # the front moves at M ε f / (σ / ε)
    last = sim.run(1e5, ac.Tolerance(max_step=10), steady=1e-6)
    assert (last.fraction, last.t) == (pytest.approx(right, abs=0.005), pytest.approx(160, abs=10))


ALL = {name: value for name, value in globals().items() if name.startswith(("a_", "the_"))}
