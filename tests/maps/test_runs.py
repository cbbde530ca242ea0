"""Maps with other meshes, void, ranks, result folders and pictures."""

import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import dsac_fem as ac
from support import maps, processes, runs
from support.dense_grains import sizes

pytestmark = pytest.mark.usefixtures("in_this_process")
ANGLES = maps.random_angles(9)
IDS = maps.cells_of((36, 48), [1, 2, 3, 4, 5], 2)
CASE = """
mesh.file = "map.ctf"
grains.relative_energy = "read_shockley(misorientation, 45)"
time.end = 2
output.every = 1
"""


def holed():
    ids = IDS.copy()
    ids[10:20, 15:30] = 0
    return ids


def test_the_whole_case_runs_on_two_ranks_and_resumes():
    ids = IDS.copy()
    ids[5, 5:8], ids[30, 30] = 0, 8
    maps.ctf(ids, ANGLES, 0.5)
    case = runs.write_case(CASE)
    ac.run_case(case, output="unbroken")
    ac.run_case(case, output="out", overrides={"time.end": 1})
    said = processes.cli("run", case, "--output", "out", "--resume", ranks=2).stderr
    assert said.count("map.ctf: 5 grains, parted at 5°; 4 of 1,728 pixels were reassigned") == 1
    runs.assert_same_run("out", "unbroken")
    assert Path("out/orientations.csv").read_text() == Path("unbroken/orientations.csv").read_text()
    assert ac.check(case, overrides={"initial.smallest": 1})["grains"] == 6
    with pytest.raises(ac.InputError, match="the model has changed, in relative_energy"):
        ac.run_case(case, output="out", resume=True, overrides={"grains.symmetry": "none"})


@pytest.mark.usefixtures("on_any_cells")
def test_a_map_on_a_finer_mesh_an_adaptive_one_and_a_window(geo):
    maps.ctf(IDS, ANGLES)
    areas, file = np.bincount(IDS.ravel())[1:], ac.FromFile("map.ctf")
    finer = ac.Simulation(ac.read_mesh("map.ctf", size=0.5), ac.Grains())
    adaptive = ac.Simulation(ac.read_mesh("map.ctf", size=4), ac.Grains(), refine=ac.Refine(3))
    assert sizes(finer) == pytest.approx(areas, rel=0.01)
    assert sizes(adaptive) == pytest.approx(sizes(finer), rel=1e-3)
    assert finer.last.vertices == 97 * 73 > adaptive.last.vertices
    window = ac.Simulation(ac.box([[0, 0], [9, 36]], [18, 72]), ac.Grains(1.5), file)
    assert window.report()["grains"] == len(np.unique(IDS[:, :9])) < 5
    solid = ac.Simulation(ac.box([[0, 0, 0], [48, 36, 2]], [48, 36, 1]), ac.Grains(3), IDS)
    assert sizes(solid) == pytest.approx(2 * areas, rel=0.02)
    with pytest.raises(ac.InputError, match=r"map\.ctf: .* does not cover the domain"):
        ac.Simulation(ac.box([[0, 0], [60, 36]], 30), ac.Grains(), file)
    with pytest.raises(ac.InputError, match=r"initial.scale: map\.ctf is 48 wide, and the domain"):
        ac.Simulation(ac.box([[0, 0], [48e-6, 36e-6]], 12), ac.Grains(), file)


@pytest.mark.parametrize("write", [maps.tesr, maps.dream3d])
@pytest.mark.usefixtures("on_any_cells")
def test_void_stays_outside_the_mesh_or_is_refused(write):
    path = write(holed(), ANGLES)
    sim = ac.Simulation(ac.read_mesh(path), ac.Grains(2))
    assert sim.report()["measure"] == pytest.approx(36 * 48 - 150)
    assert sizes(sim) == pytest.approx(np.bincount(holed().ravel())[1:], rel=0.02)
    with pytest.raises(ac.InputError, match=f"{path}: it is void at"):
        ac.Simulation(ac.box([[0, 0], [48, 36]], 24), ac.Grains(), ac.FromFile(path))


def test_void_on_two_ranks():
    maps.tesr(holed(), ANGLES)
    given = runs.sets({"mesh.file": "map.tesr", "mesh.periodic": ["y"]})
    report = json.loads(
        processes.cli("check", runs.write_case(CASE), *given, "--json", ranks=2).stdout
    )
    assert (report["measure"], report["grains"]) == (pytest.approx(36 * 48 - 150), 5)
    assert report["vertices"] - report["unknowns"] == 49


@pytest.mark.parametrize(
    ("write", "given", "message"),
    [
        (lambda: maps.dream3d(np.array([IDS, IDS]), ANGLES), {}, "the mesh cuts it at z = 0"),
        (lambda: maps.image(IDS, ANGLES), {"scale": 2}, "scale has no effect"),
        (lambda: maps.dream3d(IDS, ANGLES), {"threshold": 3}, "it has ids, so threshold"),
    ],
)
def test_doubts_are_said(write, given, message):
    with pytest.warns(ac.ResultWarning, match=message):
        ac.Simulation(ac.box([[0, 0], [48, 36]], 24), ac.Grains(), ac.FromFile(write(), **given))


def test_a_result_folder_goes_on_as_the_mesh_and_on_another():
    maps.ctf(IDS, ANGLES, groups=[9])
    case = runs.write_case(CASE.replace("relative_energy", "relative_mobility"))
    first = ac.run_case(case, output="first", overrides={"mesh.periodic": ["x"], "time.end": 10})
    again = ac.run_case(case, output="again", overrides={"mesh.file": "first", "time.end": 0})
    assert again.report()["unknowns"] == first.report()["unknowns"] == 48 * 37
    # New profiles shift the sizes at the junctions, by a share of the width squared.
    assert sizes(again) == pytest.approx(sizes(first), abs=4**2 / 8)
    assert again.energy == pytest.approx(first.energy, rel=0.03)
    for key in ("symmetries", "y_down", "unit"):
        assert runs.summary("again")[key] == runs.summary("first")[key]
    for name, column in first.tables()["orientations"].items():
        assert again.tables()["orientations"][name] == pytest.approx(column)
    finer = ac.box([[0, 0], [48, 36]], 70, periodic=["x"])
    found = sizes(ac.Simulation(finer, ac.Grains(4), Path("first")))
    assert found == pytest.approx(sizes(first), abs=4**2 / 8)


def test_a_snapshot_places_a_boundary_within_its_cell():
    domain = ac.box([[0], [20]], 20)
    ac.Simulation(domain, ac.Grains(), "1 + (x > 10.2)").run(0, observers=[ac.Results("out")])
    sim = ac.Simulation(domain, ac.Grains(), ac.FromFile("out"))
    assert sizes(sim) == pytest.approx([10.2, 9.8], abs=0.06)


def test_a_users_own_orientations_in_the_folder_are_kept():
    maps.ctf(IDS, ANGLES)
    Path("orientations.csv").write_text(own := "grain,phase,phi1,Phi,phi2\n1,1,0,0,0\n")
    with pytest.raises(ac.InputError, match=r"orientations\.csv was not written by dsac-fem"):
        ac.run_case(runs.write_case(CASE), output=".", overwrite=True)
    assert Path("orientations.csv").read_text() == own
    for symmetry in ("cubic", "none"):
        given = {"time.end": 0, "grains.symmetry": symmetry, "initial.voronoi": len(symmetry)}
        ac.run_case("case.toml", output="out", overrides=given, overwrite=True)
    assert len(Path("out/orientations.csv").read_text().splitlines()) == 1 + 4


def test_a_scan_is_drawn_with_its_first_row_at_the_top_in_the_colours_of_its_key(monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    ids = np.array([[1, 2], [3, 3]]).repeat(20, axis=0).repeat(20, axis=1)
    maps.ctf(ids, np.array([[0, 0, 0], [9, 0, 0], [0, 45, 0], [0, 54.7356, 45]]))
    sim = ac.run_case(runs.write_case(CASE), overrides={"time.end": 0, "mesh.scale": 1e-6})
    ac.plot("results/case")
    ac.plot(sim)
    for figure in figures[1:]:
        (panel,), (key,) = (part.axes for part in figure.subfigs)
        image = np.asarray(panel.images[0].get_array())
        assert image[[160, 160, 480], [160, 480, 160]] == pytest.approx(255 * np.eye(3), abs=5)
        assert "10 µm" in [text.get_text() for text in panel.texts]
        assert [text.get_text() for text in key.texts] == ["$001$", "$101$", "$111$"]
        shown = np.asarray(key.images[0].get_array())[[0, 0, -1], [0, -1, 132]]
        assert shown.argmax(axis=1).tolist() == [0, 1, 2]
    corners = figures[0].axes[4].patches[0].get_xy()
    assert corners[corners[:, 1] > 20, 0].min() == pytest.approx(45, abs=2.6)
