"""Initial data, the table, case files, and what is refused."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import KDTree

import dsac_fem as ac
from dsac_fem.mesh.discretisation import Discretisation
from dsac_fem.mesh.scattering import scattered
from dsac_fem.models.grains.voronoi import nearest_seed
from dsac_fem.readers.table import Table
from dsac_fem.runtime import limits
from support import processes, runs
from support.dense_grains import fractions, sizes

CASE = """
mesh = { box = [[0, 0], [40, 40]], cells = 40 }
grains = {}
initial.voronoi = 4
time.end = 1
"""
GROUPS = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 2, 1};
BooleanFragments{ Surface{1, 2}; Delete; }{}
Physical Surface("small", 70) = {1}; Physical Surface(5) = {2};
"""


@pytest.mark.parametrize("periodic", [[], ["x", "y"]])
def test_voronoi_cells_have_their_areas_on_any_mesh(periodic):
    found = []
    for cells in (64, 96):
        domain = ac.box([[0, 0], [64, 64]], cells, periodic=periodic)
        found.append(sizes(ac.Simulation(domain, ac.Grains(3), ac.Voronoi(10, 5))))
    seeds = scattered(10, 5, Discretisation(domain))[:, :2]
    pixels = (np.indices((640, 640)).reshape(2, -1).T + 0.5) / 10
    areas = np.bincount(KDTree(seeds, boxsize=64 if periodic else None).query(pixels)[1]) / 100
    assert np.array(found) == pytest.approx(np.array([areas, areas]), abs=0.01 * areas.mean())


def test_a_seed_always_gives_the_same_grains():
    sim = ac.Simulation(ac.box([[0], [1]], 1000), ac.Grains(), ac.Voronoi(3, seed=7))
    assert sizes(sim) == pytest.approx([0.3786, 0.5356, 0.0857], abs=1e-3)


def test_seeds_fill_a_part_and_a_surface_evenly(domains):
    disk, sphere = (scattered(4000, 0, Discretisation(domains[k])) for k in ("disk", "sphere"))
    assert np.sort((disk**2).sum(axis=1)) == pytest.approx(np.linspace(0, 1, 4000), abs=0.03)
    assert np.sort(sphere[:, 2]) == pytest.approx(np.linspace(-1, 1, 4000), abs=0.06)


def test_the_profile_follows_the_distance_to_a_slanted_boundary():
    sim = ac.Simulation(ac.box([[0, 0], [60, 60]], 60), ac.Grains(6), "1 + (3 * x + 4 * y > 200)")
    x, y, _ = runs.coordinates(sim).T
    is_inner = (abs(x - 30) < 15) & (abs(y - 30) < 15)
    expected = (1 + np.tanh(2 * (3 * x + 4 * y - 200) / 5 / 6)) / 2
    assert np.abs(fractions(sim)[:, 1] - expected)[is_inner].max() < 0.3 / 6  # of a cell


@pytest.mark.parametrize("refine", [None, ac.Refine(1)])
def test_groups_of_cells_keep_their_numbers(refine):
    Path("two.geo").write_text(GROUPS)
    sim = ac.Simulation(ac.read_mesh("two.geo", size=0.08), ac.Grains(), refine=refine)
    rows = sim.tables()["grains"]
    assert rows["grain"].tolist() == [5, 70]
    assert rows["size"] == pytest.approx([2, 1], rel=5e-3)
    assert rows["x"] == pytest.approx([2, 0.5], abs=0.01)


TABLES = {
    "plain": b"grain,strain,note\n1,0.25,a\n2,1500,b\n1000,-3e-2,c\n",
    "windows": b"\xef\xbb\xbfGrain,strain\r\n1,0.25\r\n2,1500\r\n1000,-3E-02\r\n,\r\n\r\n",
    "continental": "sep=;\ngrain;strain;Größe\n1;0,25;µ\n2;1.500,0;\n1.000;-0,03\n".encode(
        "cp1252"
    ),
    "unicode text": "grain\tstrain\n1\t0.25\n2\t1\u00a0500\n1000\t\u22120.03\n".encode("utf-16"),
    "quoted": b'"strain","grain"\n"0.25","1"\n"1,500.0","2.0"\n"-0.03","1,000"\n',
    "titled": b"Strain of each grain, in %\n\n,grain , strain\n,1000, -0.03\n,1, .25\n,2, 1500",
    "wrapped": 'grain,"area\n(µm²)",strain\n1,9,0.25\n2,9,1500\n1000,9,-0.03'.encode(),
    "french": "grain;strain\n1;0,25\n2;1\xa0500\n1\xa0000;-0,03".encode("cp1252"),
    "fixed": b"# grain strain\n1.000 0.250\n2.000 1500.000\n1000.000 -0.030\n",
    "numpy": b"# grain strain\n1.0e+00 2.5e-01\n2.0e+00  1.5e+03\n1.0e+03 -3.0e-02\n",
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_as_people_save_it(name):
    Path("t.csv").write_bytes(TABLES[name])
    found = Table("t.csv").columns(["strain"], np.array([1, 2, 1000]))
    assert found["strain"].tolist() == [0.25, 1500, -0.03]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no header with a column `grain`"),
        (b"PK\x03\x04", "save its sheet as CSV"),
        (b"grain,e\n1,1\n2,1\n", "lacks the grain 3, and 1 more"),
        (b"grain,e\n1,1\n1,2\n", "row 3: '1' in the column 'grain' is listed twice"),
        (b"grain,e\n1.5,1\n", "row 2: '1.5' in the column 'grain' is no whole number"),
        (b"grain,e\n1,0,5\n", "row 2 has 3 cells.*decimals"),
        (b"grain,e,e\n1,0,5\n", "two columns named 'e'"),
        (b"grain,e\n1,1\n2,\n3,1\n4,1\n", "row 3: '' in the column 'e' is no finite number"),
        (b'grain,e\n1,"1,500"\n2,1\n3,1\n4,1\n', "may have a decimal comma or thousands"),
        (b"grain;e;f\n1;1.500;0,5\n2;1;1\n3;1;1\n4;1;1\n", "may have a decimal point or thousands"),
        (b"grain\te\tf\n1\t1.250\t0,02\n2\t1\t1\n3\t1\t1\n4\t1\t1", "a decimal point or"),
        (b"grain;e\n1;1.250\n2;980\n3;1\n4;1\n", "a decimal point or"),
        (b"grain;e;f\n1;1,250;0.02\n2;1;1\n3;1;1\n4;1;1\n", "a decimal comma or"),
        ("grain,e\n1,10⁶\n2,1\n3,1\n4,1".encode(), "in the column 'e' is no finite number"),
    ],
)
def test_a_bad_table(content, message):
    Path("t.csv").write_bytes(content)
    given = {"grains.table": "t.csv", "grains.stored_energy": "1e-9 * e"}
    with pytest.raises(ac.InputError, match=f"grains.table: .*{message}"):
        ac.run_case(runs.write_case(CASE), overrides=given)


def test_definitions_may_name_columns_and_win_over_i():
    Path("t.csv").write_text("grain,strain\n1,0\n2,0.5\n")
    given = {"mesh.box": [[0], [100]], "mesh.cells": 200, "initial.grain": "1 + (x > 20)"}
    given |= {"define.j": 0.2, "define.e": "j * strain", "grains.table": "t.csv", "time.end": 100}
    sim = ac.run_case(runs.write_case(CASE), overrides=given | {"grains.stored_energy": "e"})
    assert sizes(sim)[0] == pytest.approx(20 + 100 * 0.1, rel=0.01)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"model.epsilon": 1}, r"\[model\] and \[grains\] exclude each other"),
        ({"boundary.xmin.value": 1}, "boundary.xmin.value: does not apply to grains"),
        ({"region.a.epsilon": 1}, "region.a.epsilon: belongs to one phase field"),
        ({"initial.random": [0, 1]}, "initial.random: is for one phase field"),
        ({"initial.grain": "x / 3"}, r"initial.grain: is 0.333333 at \(1, 0, 0\)"),
        ({"initial.grain": "Region"}, "a mesh with a group of cells for each grain"),
        ({"initial.voronoi": 1e12}, "initial.voronoi: .* more than the mesh has vertices"),
        ({"scheme.safeguards": False}, "scheme.safeguards: cannot be turned off"),
        ({"refine": {}}, "grains.width: is needed with an adaptive mesh"),
        ({"grains.width": -1}, "grains.width: must be positive"),
        (
            {"grains.mobility": "x - 1"},
            r"grains.mobility: must be zero or more, but is -1 at \(0, 0\)",
        ),
        ({"grains.mobility": "phi"}, "grains.mobility: may depend on x, y, z, t"),
        ({"grains.relative_energy": "x"}, "grains.relative_energy: may depend on i, j"),
        ({"grains.relative_mobility": "i - 2"}, "but is -1 for the grains 1 and"),
        ({"grains.stored_energy": "j"}, "grains.stored_energy: may depend on i,"),
        ({"grains.stored_energy": "strain"}, "unknown name 'strain'"),
        ({"grains.stored_energy": "1 / (i - 1)"}, "is not finite for the grain 1"),
        ({"grains.relative_energy": "i - 1"}, "must be above zero, but is 0 for the grains 1 and"),
        ({"grains.table": "none.csv"}, "grains.table: cannot read"),
    ],
)
def test_what_makes_no_sense_is_refused(given, message):
    with pytest.raises(ac.InputError, match=message):
        ac.run_case(runs.write_case(CASE), overrides=given)
    assert not Path("results").exists()


def test_grains_that_cannot_fit_in_memory(monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda comm: 2e6)
    with pytest.raises(ac.InputError, match=r"voronoi: 400 grains .* need over 0\.00\d* GB"):
        ac.Simulation(ac.box([[0, 0], [40, 40]], 40), ac.Grains(), ac.Voronoi(400))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, None),
        ({"grains.width": 1.5, "refine.levels": 1}, None),
        (
            {"grains.width": 1, "refine.levels": 1},
            "does not resolve a boundary in 100% .* of 0.31,",
        ),
        (
            {"initial.grain": "1 + (x > 20) + 5 * (x^2 + y^2 < 9)"},
            "1 of the 3 grains are under two",
        ),
        ({"grains.relative_energy": "where(i == 1, 0.1, 2)"}, None),
        ({"solver.preconditioner": "amg"}, "has no effect on grains"),
    ],
)
def test_check_counts_the_grains_and_warns(given, message):
    report = ac.check(runs.write_case(CASE), overrides=given)
    assert report["grains"] == (3 if "initial.grain" in given else 4)
    assert len(report["warnings"]) == bool(message)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ac.run_case("case.toml", overrides=given | {"time.end": 20})
    assert [str(warning.message) for warning in caught] == report["warnings"]
    assert not message or re.search(message, report["warnings"][0])


def test_a_width_that_the_cells_cannot_resolve_is_refused_or_gets_finer_ones():
    """On the given cells, this circle would stick to the mesh."""
    circle = "1 + (x^2 + y^2 < 30^2)"
    with pytest.raises(
        ac.InputError, match=r"does not resolve a boundary .* cells of 0\.5 or less"
    ):
        ac.Simulation(ac.box([[0, 0], [40, 40]], 40), ac.Grains(1.6), circle)
    nearly = ac.Simulation(ac.box([[0, 0], [40, 40]], 40), ac.Grains(2), circle)
    assert sizes(nearly)[1] == pytest.approx(30**2 * np.pi / 4, rel=5e-3)
    for advance in nearly.run, nearly.step:
        with pytest.raises(ac.InputError, match="does not resolve a boundary"):
            advance(1)
    assert ac.check(runs.write_case(CASE), overrides={"grains.width": 2})["cell_size"] == 0.5
    given = {"grains.width": 1.6, "initial.grain": circle, "time.end": 60}
    sim = ac.run_case(runs.write_case(CASE), overrides=given)
    assert 30**2 * np.pi / 4 - sizes(sim)[1] == pytest.approx(60 * np.pi / 2, rel=0.02)


def test_the_command_words_a_warning_of_small_grains_as_any_other():
    said = processes.cli("run", runs.write_case(CASE), "--set", "initial.voronoi=60").stderr
    assert re.match(r"warning: \d+ of the 60 grains are under two widths", said)


def test_a_refusal_that_one_rank_finds_ends_both():
    given = {"initial.grain": "1 + (y > 30) + (y > 36)", "grains.relative_mobility": "1.5 - i"}
    message = processes.refusal("run", runs.write_case(CASE), *runs.sets(given), ranks=2)
    assert "is -0.5 for the grains 2 and 3" in message


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_walk_finds_the_nearest_seed(dimension):
    mesh, rng = (
        Discretisation(ac.box([[0] * dimension, [1] * dimension], 2)),
        np.random.default_rng(0),
    )
    points = rng.uniform(-0.5, 1.5, (3000, 3)) * (np.arange(3) < dimension)
    for count in (1, 3, 200):
        gaps = np.linalg.norm(points[:, None] - scattered(count, 1, mesh), axis=2)
        assert (nearest_seed(ac.Voronoi(count, 1), mesh)(points) == 1 + gaps.argmin(axis=1)).all()
