"""domains.csv, and nuclei."""

from pathlib import Path

import numpy as np
import pytest

import dsac_fem as ac
from dsac_fem.mesh.discretisation import Discretisation
from dsac_fem.mesh.scattering import scattered
from support import processes, runs

pytestmark = pytest.mark.usefixtures("on_any_cells")


def domains(domain, *distances, epsilon=0.02):
    initial = f"tanh(max({', '.join(distances)}, -9) / (sqrt(2) * epsilon))"
    sim = ac.Simulation(domain, ac.AllenCahn(epsilon), initial)
    sim.run(0, observers=[ac.Results("out", overwrite=True)])
    return ac.load("out").domains()


def ball(radius, *centre):
    squares = (f"({axis} - {place})^2" for axis, place in zip("xyz", centre, strict=False))
    return f"{radius} - sqrt({' + '.join(squares)})"


@pytest.mark.parametrize("degrees", [30, 75, 90, 140])
def test_a_disk_and_a_cap(degrees):
    angle = np.radians(degrees)
    cap = ball(0.2, 0.7, -0.2 * np.cos(angle))
    rows = domains(ac.box([[0, 0], [1, 1]], 70), ball(0.22, 0.3, 0.7), cap)
    area = 0.04 * (angle - np.sin(2 * angle) / 2)
    assert rows["domain"].tolist() == [1, 2]
    assert rows["size"] == pytest.approx([np.pi * 0.22**2, area], rel=0.01)
    assert rows["interface"] == pytest.approx([0.44 * np.pi, 0.4 * angle], rel=0.01)
    height = 2 / 3 * (0.2 * np.sin(angle)) ** 3 / area - 0.2 * np.cos(angle)
    assert [*rows["x"], *rows["y"]] == pytest.approx([0.3, 0.7, 0.7, height], abs=5e-4)
    assert rows["contact_angle"] == pytest.approx([np.nan, degrees], abs=1, nan_ok=True)


@pytest.mark.parametrize("degrees", [55, 125])
def test_a_ball_and_a_cap_across_periodic_sides(degrees):
    cosine = np.cos(np.radians(degrees))
    caps = [ball(0.4, x, 0.5, -0.4 * cosine) for x in (0.1, 1.1)]
    balls = [ball(0.38, x, y, 1.15) for x in (-0.05, 0.95) for y in (0.2, 1.2)]
    domain = ac.box([[0] * 3, [1, 1, 1.6]], [30, 30, 48], periodic=["x", "y"])
    rows = domains(domain, *caps, *balls, epsilon=0.04)
    volume = np.pi * 0.4**3 * (1 - cosine) ** 2 * (2 + cosine) / 3
    order = np.argsort(rows["z"])
    assert rows["size"][order] == pytest.approx([volume, 4 / 3 * np.pi * 0.38**3], rel=0.01)
    assert rows["interface"][order[1]] == pytest.approx(4 * np.pi * 0.38**2, rel=0.01)
    assert [*rows["x"][order], *rows["y"][order]] == pytest.approx([0.1, 0.95, 0.5, 0.2], abs=2e-3)
    assert rows["contact_angle"][order] == pytest.approx([degrees, np.nan], abs=1, nan_ok=True)


def test_a_drop_on_a_curved_wall_and_a_cap_on_a_surface(geo):
    rows = domains(ac.read_mesh(geo["disk"], size=0.04), ball(0.6, 0.8, 0), epsilon=0.05)
    assert rows["contact_angle"] == pytest.approx([180 - np.degrees(np.arccos(0.6))], abs=2)
    rows = domains(ac.read_mesh(geo["sphere"], size=0.1), "z - 0.5", epsilon=0.15)
    assert [*rows["size"], *rows["z"]] == pytest.approx([np.pi, 0.75], rel=0.01)
    assert np.isnan(rows["contact_angle"]).all()


def test_a_band_that_closes_on_itself_and_intervals():
    rows = domains(ac.box([[0, 0], [1, 1]], 40, periodic=["x", "y"]), "0.12 - y", "y - 0.68")
    assert [rows[k][0] for k in ("size", "interface", "x", "y")] == pytest.approx(
        [0.44, 2, 0.5, 0.9], rel=0.01
    )
    rows = domains(ac.box([[0], [1]], 100), "0.1 - x", ball(0.2, 0.6))
    assert [*rows["size"], *rows["interface"]] == pytest.approx([0.4, 0.1, 2, 1], rel=1e-3)
    assert len(domains(ac.box([[0], [1]], 100), "-1")["size"]) == 0


def test_measure_writes_the_angle_of_a_drop_at_rest():
    case = """
    mesh = { box = [[0, 0], [1.8, 0.8]], cells = [72, 32] }
    model = { epsilon = 0.035, conserve = "volume" }
    boundary.ymin.contact_angle = 60
    initial.phi = "tanh((0.3 - sqrt((x - 0.9)^2 + (y - 0.31)^2)) / 0.1)"
    time = { end = 3000, tolerance = 1e-2 }
    """
    ac.run_case(runs.write_case(case))
    processes.cli("measure", "results/case")
    header, first, last = Path("results/case/domains.csv").read_text().splitlines()
    assert header == "t,domain,size,interface,x,y,z,contact_angle"
    assert first.startswith("0.0,1,0.28")
    assert first.endswith(",")
    assert float(last.split(",")[-1]) == pytest.approx(60, abs=2)
    assert float(last.split(",")[3]) == pytest.approx(ac.measure("results/case")["interface"][-1])


def test_a_plane_of_symmetry_does_not_count_in_the_angle():
    model = ac.AllenCahn(0.05, conserve="volume", boundaries={"ymin": ac.ContactAngle(60)})
    drop = "tanh((0.45 - sqrt(x^2 + y^2)) / 0.07)"
    sim = ac.Simulation(ac.box([[0, 0], [0.8, 0.6]], [24, 18]), model, drop)
    sim.run(1500, ac.Tolerance(0.1), observers=[ac.Results("out")])
    assert ac.load("out").domains()["contact_angle"] == pytest.approx([60], abs=2)


NUCLEI = """
mesh = { box = [[0, 0], [60, 60]], cells = 60, periodic = ["x", "y"] }
model = { epsilon = 1, bounds = [0, 1], potential = "phi^2 * (1 - phi)^2 - tilt" }
define.tilt = "phi^3 * (10 - 15 * phi + 6 * phi^2) / 4"
initial = { nuclei = { count = 12, radius = 4 }, seed = 5 }
time.end = 0
"""


def test_nuclei_are_summed_and_capped_on_any_ranks_and_mesh():
    sim = ac.run_case(case := runs.write_case(NUCLEI), output="one")
    offsets = runs.coordinates(sim)[:, None] - scattered(12, 5, Discretisation(sim.domain))
    distances = np.linalg.norm((offsets + 30) % 60 - 30, axis=2)
    summed = ((1 - np.tanh((distances - 4) / np.sqrt(2))) / 2).sum(axis=1)
    assert summed.max() > 1.1
    assert sim.phi.x.array == pytest.approx(summed.clip(max=1), abs=1e-6)
    processes.cli("run", case, "--output", "two", ranks=2)
    runs.assert_same_run("two", "one")
    adaptive = ac.run_case(case, overrides={"mesh.cells": 4, "refine.levels": 4})
    assert adaptive.last.mean == pytest.approx(sim.last.mean, rel=2e-3)


def test_nuclei_keep_off_a_bound_where_nothing_moves_and_refuse_bad_numbers():
    model = ac.AllenCahn(0.01, mobility="1 - phi^2")
    sim = ac.Simulation(ac.box([[0], [1]], 200), model, ac.Nuclei(1, 0.15))
    assert (sim.last.min, sim.last.max) == pytest.approx((-0.9, 0.9))
    for given, message in (
        ({"initial.nuclei": {"count": 3}}, "initial.nuclei.radius: is missing"),
        ({"initial.nuclei.radius": -1}, "initial.nuclei.radius: must be positive"),
        ({"initial.nuclei.count": 1e12}, "initial.nuclei.count: is more than the mesh has"),
        ({"initial.nuclei.size": 1}, "unknown key 'initial.nuclei.size'"),
        ({"initial.threshold": 1}, r"initial.threshold: needs \[grains\]"),
    ):
        with pytest.raises(ac.InputError, match=message):
            ac.run_case(runs.write_case(NUCLEI), overrides=given)
