"""What each writer means by its numbers, and the doubts that are refused with their key."""

from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
import pyvista
import tifffile
from PIL import Image
from scipy.spatial.transform import Rotation

import dsac_fem as ac
from support import maps, processes, runs
from support.maps import read

pytestmark = pytest.mark.usefixtures("in_this_process")
ANGLES = maps.random_angles(9)
QUARTERS = np.array([[1, 2], [3, 4]]).repeat(12, axis=0).repeat(12, axis=1)
TWO_PHASES = "Phase 1\nSymmetry 62\nPhase 2\nSymmetry 43"
CASE = 'mesh.file = "map.ctf"\ngrains = {}\ntime.end = 0\n'


def ang(header, phases, blank=0):
    """`phases` are those of the quarters. The `blank` one has no angles."""
    x, y, own = maps.pixels(QUARTERS, 1)
    angles = np.radians(ANGLES[own]) * (own != blank)[:, None]
    rows = [angles, x, y, 0 * x + 50, 0.5 * (own != blank), np.array(phases)[own - 1]]
    np.savetxt("map.ang", np.column_stack(rows), "%g", header=header)
    return "map.ang"


@pytest.mark.parametrize(
    ("header", "phases", "blank", "expected"),
    [
        (TWO_PHASES, [1, 2, 2, 1], 0, [1, 2, 2, 1]),
        (TWO_PHASES, [0, 1, 1, 0], 0, [1, 2, 2, 1]),  # EMSphInx
        (TWO_PHASES, [0, 1, 1, 255], 0, [1, 2, 2]),
        (TWO_PHASES, [1, 1, 1, 0], 4, [1, 1, 1]),  # EDAX, where the second phase was never found
        (TWO_PHASES, [1, 2, 1, 0], 0, [1, 2, 1]),
        ("Phase 1\nSymmetry m-3m", [1, 1, 1, 0], 4, [1, 1, 1]),  # MTEX
        ("Phase 1\nSymmetry 43", [0, 0, 0, 0], 4, [1, 1, 1, 1]),  # a cube grain
        ("Phase 1\nSymmetry 43", [1, 1, 1, -1], 0, [1, 1, 1]),  # orix
    ],
)
def test_the_phase_0_of_an_ang(header, phases, blank, expected):
    assert read(ang(header, phases, blank)).map.orientations.phases.tolist() == expected


@pytest.mark.parametrize(
    ("lines", "group"),
    [
        *{"100": "-1", "104": "2/m", "105": "mmm", "110": "4/m", "113": "4/mmm"}.items(),
        *{"116": "-3", "117": "-3m", "122": "6/m", "126": "6/mmm", "128": "m-3"}.items(),
        *{"131": "m-3m", "622": "6/mmm", "2": "112/m", "21": "2/m11"}.items(),
        ("20\nLatticeConstants 4 5 6 90 90 104.5", "112/m"),
    ],
)
def test_the_codes_of_an_ang(lines, group):
    assert read(ang(f"Symmetry {lines}", [0] * 4)).map.orientations.groups == {1: group}


def test_astar_has_nanometres():
    assert read(ang("File created from ACOM RES results\nSymmetry 43", [1] * 4)).map.unit == "nm"
    assert read(ang("OPERATOR: Giacomo\nSymmetry 43", [1] * 4)).map.unit == "µm"


def test_the_names_and_marks_of_dream3ds_importers():
    with h5py.File(maps.dream3d(QUARTERS, ANGLES, has_ids=False), "a") as file:
        data = file["DataStructure/Volume/Scan Data"]
        data.move("EulerAngles", "Euler")
        data.move("Phases", "Phase")
        data["Phase"][0, :12, :12] = 0
        data["Confidence Index"] = 0.5 - 1.5 * (QUARTERS == 2)[None, ..., None]
    done = read("map.dream3d")
    assert (done.void > 0).tolist() == (QUARTERS < 3).tolist()
    assert len(done.map.orientations.ids) == 2


@pytest.mark.parametrize(("axis", "count"), [("z", 1), ("y", 2)])
def test_the_twofold_axis_of_neper(axis, count):
    first = Rotation.from_euler("ZXZ", ANGLES[1], degrees=True)
    pair = Rotation.concatenate([first, first * Rotation.from_euler(axis, 180, degrees=True)])
    angles = np.vstack([ANGLES[0], pair.as_euler("ZXZ", degrees=True)])
    found = read(maps.tesr(1 + QUARTERS % 2, angles, group="2/m")).map.orientations
    assert (found.misorientations(np.array([0]), np.array([1]))[0] < 1e-3) == (count == 1)


def test_exacas_nucleated_grains_and_its_void():
    grid = pyvista.ImageData(dimensions=(24, 24, 2))
    grid.point_data["GrainID"] = np.tile(np.array([0, 7, -1, -2, 0])[QUARTERS].ravel(), 2)
    grid.save("map.vtk")
    done = read("map.vtk")
    assert done.map.labels[0, [0, 0, 23], [0, 23, 0]].tolist() == [7, 8, 9]
    assert (done.void[1] > 0).tolist() == (QUARTERS == 4).tolist()


def test_the_sets_behind_a_surface_of_abaqus_are_no_grains():
    points, cells, owners = maps.triangles(QUARTERS, 1)
    sets = {f"poly{k}": [np.flatnonzero(owners == k)] for k in range(1, 5)}
    meshio.Mesh(points, [("triangle", cells)], cell_sets=sets).write("map.inp")
    deck = Path("map.inp").read_text().replace("R3D3", "CPS3")
    side = "*Elset, elset=low-S1, internal\n1, 20\n*Surface, name=low\nlow-S1, S1\n"
    Path("map.inp").write_text(deck + side)
    domain = ac.read_mesh("map.inp")
    assert "low" in domain.boundaries
    assert ac.Simulation(domain, ac.Grains()).tables()["grains"]["grain"].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(("line", "shades"), [(0, [255] * 4), (255, [0] * 4), (255, [0, 9, 5, 7])])
def test_traced_lines_part_the_grains(line, shades):
    traced = np.array(shades)[QUARTERS - 1]
    traced[11:13], traced[:, 11:13] = line, line
    found = read(maps.image(traced, ANGLES)).map.labels
    assert np.unique(found, return_counts=True)[1].tolist() == [144] * 4


def test_a_thick_unindexed_patch_is_a_pore_and_a_thin_one_is_not():
    y, x = np.indices((48, 48))
    ids, is_pore = 1 + (x >= 24), np.hypot(x - 23.5, y - 23.5) < 10
    ids[is_pore], ids[2:6, 4:20] = 0, 0
    ids[20, 20], ids[25, 27] = 5, 6  # indexed by chance
    ids[12, 23] = 0  # beside the pore, and no part of it
    maps.ctf(ids, ANGLES)
    assert (read("map.ctf").void > 0).tolist() == is_pore.tolist()
    report = processes.cli("check", runs.write_case(CASE), ranks=2).stdout
    assert f"area                {48**2 - is_pore.sum()}\n" in report
    with pytest.raises(ac.InputError, match="give a mesh that leaves the void out"):
        ac.Simulation(ac.box([[0, 0], [48, 48]], 48), ac.Grains(), ac.FromFile("map.ctf"))


def test_a_thick_patch_of_tiny_grains_is_no_pore():
    ids = np.ones((30, 30), int)
    ids[6:24, 6:24] = 2 + np.arange(81).reshape(9, 9).repeat(2, axis=0).repeat(2, axis=1)
    done = read(maps.ctf(ids, maps.random_angles(99)))
    assert (done.void, done.reassigned) == (None, 18**2)
    assert "lower `smallest`" in done.map.doubts[0]
    assert read("map.ctf", smallest=4).reassigned == 0


def test_a_missing_symmetry_is_refused_where_it_matters():
    twins = np.array([[0, 0, 0], [0, 0, 0], [0, 86, 0], [20, 40, 0], [50, 70, 20]])
    with pytest.raises(ac.InputError, match="decides its grains; set `symmetry`"):
        read(maps.ang(QUARTERS, twins, symmetry="0"))
    counts = [read("map.ang", group=group).map.labels.max() for group in ("m-3m", "6/mmm")]
    assert counts == [3, 4]
    domain = ac.read_mesh(maps.ang(QUARTERS, ANGLES, symmetry="0"))
    assert np.isnan(
        ac.Simulation(domain, ac.Grains()).tables()["boundaries"]["misorientation"]
    ).all()
    with pytest.raises(ac.InputError, match=r"relative_energy: misorientation .* set `symmetry`"):
        ac.Simulation(domain, ac.Grains(relative_energy="misorientation"))


def test_angles_that_look_like_radians():
    maps.ctf(QUARTERS, np.radians(ANGLES))
    case = runs.write_case(CASE)
    with pytest.raises(ac.InputError, match=r'only reach .* angles = "degrees" or "radians"'):
        ac.run_case(case)
    rows = ac.run_case(case, overrides={"initial.angles": "Radians"}).tables()["orientations"]
    assert rows["Phi"] == pytest.approx(ANGLES[1:5, 1], abs=1e-4)
    assert read("map.ctf", angles="degrees", threshold=10).map.labels.max() == 1
    table = dict(zip(("phi1", "Phi", "phi2"), np.radians(ANGLES[:3]).T, strict=True))
    model = ac.Grains(table=table | {"grain": [1, 2, 3]}, symmetry="cubic")
    with pytest.raises(ac.InputError, match="table: its Euler angles look like radians"):
        ac.Simulation(ac.box([[0], [90]], 90), model, ac.Voronoi(3))


def test_a_mesh_that_stands_on_a_flat_map():
    points, cells, _ = maps.triangles(QUARTERS, 1)
    meshio.Mesh(np.insert(points, 1, 3, axis=1), [("triangle", cells)]).write("wall.vtu")
    with pytest.raises(ac.InputError, match="lies in x and y, and the plane of the mesh does not"):
        ac.Simulation(ac.read_mesh("wall.vtu"), ac.Grains(), Path(maps.ctf(QUARTERS, ANGLES)))


def test_one_of_several_scans_and_advice_on_other_formats():
    with h5py.File(maps.oh5(QUARTERS, ANGLES), "a") as file:
        file.copy("Steel/Area 1", "Steel/Area 2")
        file["Steel/Area 2/EBSD/Header/Step X"][0] = 2
    assert read("map.oh5", "Area 2").map.sites.corners[1].tolist() == [48, 24]
    with h5py.File("bruker.h5", "w") as file:
        file["Scan 1/EBSD/Data/phi1"] = [1]
    for name in ("a.cpr", "a.OSC", "a.txt"):
        Path(name).write_text("1 2 3\n")
    for name, advice in {
        "map.oh5": "scans Steel/Area 1, Steel/Area 2; name one in `field`",
        "bruker.h5": "export the scan as .ang or .ctf",
        "a.cpr": "export .ctf or .h5oina from AZtec",
        "a.OSC": "export .ang or .oh5 from OIM",
        "a.txt": "export a scan as .ang or .ctf",
    }.items():
        with pytest.raises(ac.InputError, match=advice):
            ac.read_mesh(name)


@pytest.mark.parametrize("write", [maps.ctf, maps.msh, maps.vtu, maps.vtk, maps.image])
@pytest.mark.parametrize("more", ["", "refine.levels = 1"])
def test_a_file_is_read_once(in_this_process, write, more):
    name = write(QUARTERS, ANGLES)
    ac.run_case(runs.write_case(CASE.replace("map.ctf", name) + more))
    assert in_this_process == [name]


def test_a_file_that_changes_after_it_gave_the_mesh_is_read_anew():
    domain = ac.read_mesh(maps.ctf(QUARTERS, ANGLES))
    maps.ctf(QUARTERS.clip(max=2), ANGLES)
    assert ac.Simulation(domain, ac.Grains()).last.grains == 2


def test_moose_may_count_grains_and_phases_from_0():
    rows = np.loadtxt(maps.moose(QUARTERS - 1, ANGLES))
    header = "X_DIM: 24\nY_DIM: 24"
    rows[:, 7] = rows[:, 6] > 0
    np.savetxt("map.txt", rows, header=header)
    assert read("map.txt").map.labels.tolist() == (QUARTERS - 1).tolist()
    rows[rows[:, 6] == 0, 8] = 999  # as DREAM.3D marks voxels without a grain
    np.savetxt("map.txt", rows, header=header)
    assert (read("map.txt").void > 0).tolist() == (QUARTERS == 1).tolist()


def test_a_pore_is_as_thick_at_the_edge_and_stays_under_other_grains():
    assert read(maps.ctf(QUARTERS * (np.arange(24) > 6), ANGLES)).void is None
    maps.ctf(QUARTERS % 4, ANGLES)
    assert ac.check(runs.write_case(CASE + "initial.voronoi = 2"))["measure"] == pytest.approx(432)


def test_a_scan_in_hdf5_that_lacks_rows():
    with h5py.File(maps.oh5(QUARTERS, ANGLES), "a") as file:
        file["Steel/Area 1/EBSD/Header/nRows"][0] = 48
    with pytest.raises(ac.InputError, match="it has 24 rows, and its header announces 48"):
        read("map.oh5")


def test_ids_in_a_deep_palette_and_in_inks():
    shades = np.tile(np.arange(2**16, dtype="u2"), (3, 1))
    ids = 300 * QUARTERS[::-1].astype("u2")
    tifffile.imwrite("map.tif", ids, photometric="palette", colormap=shades)
    assert read("map.tif").map.labels.tolist() == (300 * QUARTERS).tolist()
    Image.fromarray(QUARTERS[::-1].astype("u1")).convert("CMYK").save("map.tif")
    assert read("map.tif").map.labels.tolist() == QUARTERS.tolist()
