"""What formulas may name of a map and of a pair of crystals, and the cells that thin grains get."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import dsac_fem as ac
from dsac_fem.runtime import limits
from support import ROOT, maps, processes, runs
from support.dense_grains import sizes

pytestmark = pytest.mark.usefixtures("in_this_process")
HALVES = np.array([[1, 2]]).repeat(4, axis=0).repeat(20, axis=1)
SLAB = np.repeat([1, 2, 3], [14, 3, 13]) * np.ones((4, 1), int)
CASE = 'mesh.file = "map.ctf"\ngrains = {}\ntime.end = 0\n'


def value_for(formula, turn, symmetry="cubic"):
    """For two crystals that this turn parts, read from the energy of a flat boundary."""
    first = Rotation.random(rng=3)
    angles = Rotation.concatenate([first, first * turn]).as_euler("ZXZ", degrees=True) % 360
    table = {"grain": [1, 2], **dict(zip(("phi1", "Phi", "phi2"), angles.T, strict=True))}
    box, energies = ac.box([[0], [20]], 20), []
    for own in (1, f"1 + {formula}"):
        model = ac.Grains(relative_energy=own, table=table, symmetry=symmetry)
        energies.append(ac.Simulation(box, model, "1 + (x > 10)").energy)
    return energies[1] / energies[0] - 1


def about(axis, degrees):
    return Rotation.from_rotvec(np.radians(degrees) * np.divide(axis, np.linalg.norm(axis)))


@pytest.mark.parametrize(
    ("axis", "degrees", "sigma"),
    [
        ((1, 1, 1), 60, 3),
        ((1, -1, 0), 70.53, 3),
        ((1, 1, 1), 60 - 8.5, 3),  # Brandon's limit is 8.66°
        ((1, 1, 1), 60 - 8.8, 0),
        ((0, 1, 0), 36.87, 5),
        ((1, 1, 1), 38.21, 7),
        ((1, 1, 0), 38.94, 9),
        ((1, 1, 0), 50.48, 11),
        ((2, 1, 0), 35.43, 27),
        ((3, 1, 2), 14, 1),
    ],
)
def test_the_coincidence_of_known_boundaries(axis, degrees, sigma):
    assert value_for("csl", about(axis, degrees)) == pytest.approx(sigma, abs=1e-9)


def test_the_deviation_from_a_twin():
    near = about((1, 1, 1), 60) * about((1, 2, -5), 3) * about((0, 0, 1), 90)
    assert value_for("deviation(60, 1, 1, 1)", near) == pytest.approx(3, abs=1e-6)
    # That of magnesium in tension, about the second of its three a axes.
    twin = about((-1, np.sqrt(3), 0), 86.3 - 2)
    assert value_for("deviation(86.3, 1, 0, 0)", twin, "hexagonal") == pytest.approx(2, abs=1e-6)
    assert value_for("csl", about((1, 1, 1), 60), "hexagonal") == 0


def test_a_grain_with_a_larger_kam_is_eaten():
    """The second grain turns by 1° from each column to the next, and not along them."""
    columns = np.indices(HALVES.shape)[1] + 1
    angles = np.array([[10, 20, 30]] * 21 + [[40, 70, k] for k in range(20)], float)
    maps.ctf(columns, angles)
    kam = 4 * 19 / (4 * 19 + 3 * 20)
    given = {"grains.stored_energy": "kam / 5", "time.end": 50}
    sim = ac.run_case(runs.write_case(CASE), output="out", overrides=given)
    assert sizes(sim)[0] / 4 - 20 == pytest.approx(50 * kam / 5, rel=0.01)
    run = ac.load("out")
    assert run.sample([[2, 2], [38, 2]], field="stored_energy") == pytest.approx([0, kam / 5], 1e-5)


def test_a_boundary_between_phases_stands_still_unless_the_case_says_how_it_moves():
    y, x = np.indices((30, 30))
    ids = 1 + (x**2 + y**2 < 20**2)
    maps.ctf(ids, maps.random_angles(3), groups=(11, 11), phases=np.array([0, 1, 2]))
    lost = []
    for given in ({}, {"grains.relative_mobility": 1}, {"grains.stored_energy": "0 * phase"}):
        case, given["time.end"] = runs.write_case(CASE), 40
        ac.run_case(case, output="out", overrides=given, overwrite=True)
        run = ac.load("out")
        lost.append(abs(run.grains(t=0)["size"][0] - run.grains()["size"][0]))
    assert lost == pytest.approx([0, 20 * np.pi, 20 * np.pi], rel=0.05, abs=1e-9)


def test_a_thin_grain_of_a_scan_gets_cells_that_keep_it():
    maps.ctf(SLAB, maps.random_angles(4))
    said = processes.cli("run", runs.write_case(CASE), "--set", "time.end=20", ranks=2).stderr
    assert said.count("each pixel gets 3 × 3 cells, to keep thin grains") == 1
    assert ac.load("results/case").grains()["size"] == pytest.approx([56, 12, 52], rel=5e-3)
    kept, lost = (ac.Simulation(ac.read_mesh("map.ctf", size=k), ac.Grains()) for k in (None, 1))
    for sim in kept, lost:
        sim.run(20)
    assert (kept.last.grains, lost.last.grains) == (3, 2)


def test_a_thin_grain_on_given_cells_gets_finer_ones():
    maps.ctf(SLAB, maps.random_angles(4))
    case = runs.write_case(CASE.replace("mesh.file", "initial.file"))
    given = {"mesh.box": [[0, 0], [30, 4]], "mesh.cells": [30, 4], "time.end": 20}
    assert sizes(ac.run_case(case, overrides=given)) == pytest.approx([56, 12, 52], rel=5e-3)


def test_thin_grains_whose_cells_do_not_fit_in_memory(monkeypatch):
    maps.ctf(SLAB, maps.random_angles(4))
    monkeypatch.setattr(limits, "memory", lambda comm: 3e5)
    with pytest.raises(ac.InputError, match=r"each pixel needs 3 × 3 cells, .* or give size = 1 "):
        ac.read_mesh("map.ctf")


def test_a_scan_of_format_2_resumes_on_its_own_cells():
    """Every later release must pass this test with the fixture as it is."""
    fixture = ROOT / "tests/fixtures/format_2/scan"
    shutil.copytree(fixture / "stopped", "out")
    before = ac.load("out").grains()["size"]
    sim = ac.run_case(fixture / "case.toml", output="out", resume=True)
    assert set(runs.history("out")["vertices"]) == {31 * 4}
    assert sizes(sim) == pytest.approx(before, abs=1)
    assert runs.times("out") == [0, 0.1, 0.2]
    kept = (fixture / "stopped/orientations.csv").read_bytes()
    assert Path("out/orientations.csv").read_bytes() == kept
