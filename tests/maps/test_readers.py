"""Each format gives the labels and the orientations that were written into it."""

import csv
import re
from functools import partial
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
import pyvista
from PIL import Image

import dsac_fem as ac
from support import ROOT, maps, runs
from support.maps import read

pytestmark = pytest.mark.usefixtures("in_this_process")
SHARED = ROOT.parent / "shared" / "grains"
ANGLES = maps.random_angles(3000)
COUNTED, GAPPED = (maps.cells_of((18, 24), ids, 3) for ids in ([1, 2, 3, 4], [7, 2, 2999, 300]))
WRITERS = {
    "ang": maps.ang,
    "ctf": maps.ctf,
    "h5oina": maps.h5oina,
    "oh5": maps.oh5,
    "moose": maps.moose,
    "dream3d 7": partial(maps.dream3d, version=7),
    "dream3d 8": maps.dream3d,
    "dream3d, a row for each grain": partial(maps.dream3d, per_grain=True),
    "dream3d without ids": partial(maps.dream3d, has_ids=False),
    "tesr": maps.tesr,
    "msh": maps.msh,
    "vti": maps.vtk,
    "vtk": partial(maps.vtk, name="map.vtk", field="MaterialId"),
    "vtu": maps.vtu,
    "png": maps.image,
    "tif": partial(maps.image, name="map.tif"),
    "npy": partial(maps.image, name="map.npy"),
}
ORIENTED = [*WRITERS][:11]


def snapshot(sim):
    order = np.lexsort(runs.coordinates(sim).round(6).T)
    return np.array([sim.fields[name].x.array[order] for name in ("grain", "phi")])


def assert_orientations(columns, ids):
    assert columns["grain"].tolist() == np.unique(ids).tolist()
    for grain, _, *angles in zip(*columns.values(), strict=True):
        assert maps.bunge(angles) == pytest.approx(maps.bunge(ANGLES[grain]), abs=1e-5)


@pytest.mark.parametrize("name", WRITERS)
def test_the_same_labels_give_the_same_first_snapshot(name):
    ids = COUNTED if name in ("ang", "ctf", "h5oina", "oh5", "dream3d without ids") else GAPPED
    path, model = WRITERS[name](ids, ANGLES), ac.Grains(3)

    def exact(x):
        return ids[(x[1] + 1e-9).astype(int).clip(0, 17), (x[0] + 1e-9).astype(int).clip(0, 23)]

    expected = snapshot(ac.Simulation(ac.box([[0, 0], [24, 18]], [24, 18]), model, exact))
    Path("case.toml").write_text(f'mesh.file = "{path}"\ngrains.width = 3\ntime.end = 0')
    own = ac.run_case("case.toml")
    assert snapshot(own) == pytest.approx(expected, abs=0 if name == "msh" else 1e-9, rel=1e-9)
    if name in ORIENTED:
        assert_orientations(own.tables()["orientations"], ids)
        assert own.report()["symmetries"] == {"1": "m-3m"}
    if name in ("ctf", "tesr", "msh", "vti", "png"):
        other = ac.box([[0, 0], [48, 36]], [24, 18])
        scaled = ac.Simulation(other, ac.Grains(6), ac.FromFile(path, scale=2))
        assert snapshot(scaled) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", ["dream3d 7", "moose", "tesr", "vti", "vtk", "tif", "npy"])
def test_voxels(name):
    ids = maps.cells_of((5, 6, 7), [3, 9, 4, 8], 1)
    found = read(WRITERS[name](ids, ANGLES, 0.1)).map
    assert found.labels.tolist() == ids.tolist()
    sides = np.array([7, 6, 5]) * (1 if found.is_stretched else 0.1)
    assert found.sites.corners == pytest.approx(np.array([[0, 0, 0], sides]), abs=1e-12)


KINDS = "rodrigues euler-bunge euler-kocks euler-roe rotmat axis-angle quaternion miller"


@pytest.mark.parametrize("kind", KINDS.split())
@pytest.mark.parametrize(
    ("convention", "version", "form"),
    [
        (":passive", "2.2", "binary8"),
        (":active", "2.2", "binary16"),
        (":active", "2.1", "binary32_big"),
        (":passive", "2.0", "ascii"),
        ("", "2.0", "binary8"),
    ],
)
def test_nepers_descriptors_and_versions(kind, convention, version, form):
    found = read(maps.tesr(GAPPED, ANGLES, 1, form, kind + convention, version)).map
    assert found.labels.tolist() == GAPPED.tolist()
    assert_orientations(found.orientations.table, GAPPED)


def test_an_old_periodic_mesh_of_neper_with_two_phases():
    pairs = "".join(f"{25 * row + 25} {25 * row + 1} 1 0 0\n" for row in range(19))
    more = f"$Periodicity\n19\n{pairs}$EndPeriodicity\n"
    more += "$Groups\nelset\n4\n2 1\n7 1\n300 2\n2999 1\n$EndGroups\n"
    path = maps.msh(GAPPED, ANGLES, 1, "rodrigues:active", "2.2.2", more)
    sim = ac.Simulation(ac.read_mesh(path), ac.Grains(3))
    assert sim.report()["unknowns"] == 24 * 19
    assert_orientations(columns := sim.tables()["orientations"], GAPPED)
    assert columns["phase"].tolist() == [1, 1, 2, 1]


def test_a_scan_in_nepers_raster_with_its_data_beside_it():
    is_defined = np.arange(COUNTED.size) != 30
    ANGLES[COUNTED].astype("<f8").tofile("angles.raw")
    Path("scan.tesr").write_text(
        "***tesr **format 2.2 **general 2 24 18 1 1 *origin 5 -1 **cell 1 *crysym cubic\n"
        "**oridata euler-bunge:passive binary\n *file angles.raw\n"
        f"**oridef ascii {' '.join(map(str, 1 * is_defined))}\n***end"
    )
    done = read("scan.tesr")
    assert (done.map.labels.tolist(), done.reassigned) == (COUNTED.tolist(), 1)
    assert done.map.sites.corners.tolist() == [[5, -1], [29, 17]]
    assert_orientations(done.map.orientations.table, COUNTED)


@pytest.mark.parametrize(
    ("group", "code", "number", "tsl"),
    [
        ("-1", 4, 1, "1"),
        ("2/m", 5, 2, "20"),
        ("mmm", 6, 3, "22"),
        ("4/m", 7, 4, "4"),
        ("4/mmm", 8, 5, "42"),
        ("-3", 9, 6, "3"),
        ("-3m", 10, 7, "32"),
        ("6/m", 2, 8, "6"),
        ("6/mmm", 0, 9, "62"),
        ("m-3", 3, 10, "23"),
        ("m-3m", 1, 11, "m-3m"),
    ],
)
def test_each_formats_names_for_the_groups(group, code, number, tsl):
    for path in (
        maps.dream3d(COUNTED, ANGLES, code=code),
        maps.ctf(COUNTED, ANGLES, groups=[number]),
        maps.ang(COUNTED, ANGLES, symmetry=tsl),
        maps.h5oina(COUNTED, ANGLES, group=number),
        maps.oh5(COUNTED, ANGLES, symmetry=tsl),
    ):
        found = read(path).map.orientations
        assert found.groups == {1: group}
        assert_orientations(found.table, COUNTED)


@pytest.mark.parametrize("write", [maps.ang, maps.ctf, maps.oh5])
def test_a_hexagonal_grid_has_six_neighbours_and_shifted_rows(write):
    """The second grain is a slanted line, whose pixels touch on this grid alone."""
    ids = np.ones((12, 14), int)
    ids[np.arange(12), 8 - (np.arange(12) + 1) // 2] = 2
    path = write(ids, ANGLES, 0.25, is_hexagonal=True)
    done = read(path)
    assert (done.map.labels.max(), done.reassigned) == (3, 0)
    x, y, own = maps.pixels(ids, 0.25, True)
    found = done.map.sites.at(done.map.labels, np.column_stack([x + 0.01, y + 0.1]))
    assert (found == 2).tolist() == (own == 2).tolist()
    sides = np.ptp(ac.read_mesh(path).mesh.geometry.x, axis=0)
    assert sides == pytest.approx([3.5, 3 * np.sqrt(3) / 2, 0], rel=1e-5)


@pytest.mark.usefixtures("on_any_cells")
def test_ids_on_the_points_of_a_grid_hold_halfway_to_the_next():
    grid = pyvista.RectilinearGrid(np.arange(41.0), np.arange(5.0), [0.0])
    grid.point_data["FeatureIds"] = np.where(grid.points[:, 0] < 12, 2.0, 8.0)
    grid.save("points.vtk", binary=False)
    Path("case.toml").write_text('mesh.file = "points.vtk"\ngrains.width = 2\ntime.end = 0')
    for sim in ac.run_case("case.toml"), ac.Simulation(ac.read_mesh("points.vtk"), ac.Grains(2)):
        rows = sim.tables()["grains"]
        assert rows["grain"].tolist() == [2, 8]
        assert rows["size"] == pytest.approx([4 * 11.5, 4 * 28.5], rel=2e-3)


def test_images_in_colours_with_a_palette_and_with_lines_between_the_grains():
    colours = np.random.default_rng(0).integers(256, size=(5, 3), dtype=np.uint8)
    Image.fromarray(colours[COUNTED[::-1]]).save("colours.png")
    assert read("colours.png").map.labels.tolist() == (colours @ [65536, 256, 1])[COUNTED].tolist()
    indexed = Image.fromarray(COUNTED[::-1].astype(np.uint8))
    indexed.putpalette(colours.ravel())
    indexed.save("palette.png")
    assert read("palette.png").map.labels.tolist() == COUNTED.tolist()
    is_line = np.any([np.diff(COUNTED, axis=k, append=COUNTED.take([-1], k)) for k in (0, 1)], 0)
    done = read(maps.image(COUNTED * ~is_line, ANGLES))
    assert (np.unique(done.map.labels).tolist(), done.reassigned) == ([1, 2, 3, 4], is_line.sum())
    assert read(maps.image(COUNTED - 1, ANGLES)).map.labels.tolist() == (COUNTED - 1).tolist()


def test_transparent_entries_of_a_palette_are_void():
    indexed = Image.fromarray(COUNTED[::-1].astype(np.uint8))
    indexed.putpalette(range(15))
    indexed.save("palette.png", transparency=2)
    assert (read("palette.png").void > 0).tolist() == (COUNTED == 2).tolist()


@pytest.mark.parametrize("name", ["map.xdmf", "map.msh"])
def test_a_field_of_ids_comes_before_the_groups_of_cells(name):
    points, cells, owners = maps.triangles(GAPPED, 1)
    tags = ("gmsh:physical", "gmsh:geometrical") if name == "map.msh" else ["material"]
    data = {"grain": [1.0 * owners]} | {tag: [1 + (owners > 100)] for tag in tags}
    mesh = meshio.Mesh(points, [("triangle", cells)], cell_data=data)
    mesh.write(name, "gmsh22" if name == "map.msh" else None)
    domain = ac.read_mesh(name)
    assert len(domain.regions) == 2
    found = ac.Simulation(domain, ac.Grains(3)).tables()["grains"]["grain"]
    assert found.tolist() == [2, 7, 300, 2999]


@pytest.mark.usefixtures("on_any_cells")
def test_sets_of_abaqus_keep_the_ids_in_their_names_and_those_of_phases_are_no_grains():
    points, cells, owners = maps.triangles(GAPPED, 1)
    sets = {"all": owners > 0, "Phase2": owners > 100}
    sets |= {f"P{1 + (k > 100)}_Grain{k}": owners == k for k in (300, 2, 2999, 7)}
    members = {name: [np.flatnonzero(is_member)] for name, is_member in sets.items()}
    meshio.Mesh(points, [("triangle", cells)], cell_sets=members).write("map.inp")
    rows = ac.Simulation(ac.read_mesh("map.inp"), ac.Grains(2)).tables()["grains"]
    ids, areas = np.unique(GAPPED, return_counts=True)
    assert rows["grain"].tolist() == ids.tolist()
    assert rows["size"] == pytest.approx(areas, abs=1)


def test_phases_from_the_voxels_or_the_table_beside_angles_from_elsewhere():
    def phases(**given):
        model = ac.Grains(3, **given)
        sim = ac.Simulation(ac.read_mesh("map.dream3d"), model)
        return sim.tables()["orientations"]["phase"].tolist(), sim.report()["symmetries"]

    table = dict(zip(("phi1", "Phi", "phi2"), ANGLES[:4].T, strict=True), grain=[1, 2, 3, 4])
    expected = [1, 1, 2, 2], {"1": "m-3m", "2": "6/mmm"}
    with h5py.File(maps.dream3d(COUNTED, ANGLES[:5], per_grain=True), "a") as file:
        volume = file["DataStructure/Volume"]
        volume["Scan Data/Phases"] = 1 + (COUNTED[None, ..., None] > 2)
        del volume["Ensembles/CrystalStructures"]
        volume["Ensembles/CrystalStructures"] = [999, 1, 0]
    assert phases() == expected
    with h5py.File("map.dream3d", "a") as file:
        file["DataStructure/Volume/Grains/AvgQuats"][3] = 0
    with pytest.warns(ac.ResultWarning, match="the grain 3 has no orientation"):
        assert (
            "orientations" not in ac.Simulation(ac.read_mesh("map.dream3d"), ac.Grains(3)).tables()
        )
    with h5py.File("map.dream3d", "a") as file:
        del file["DataStructure/Volume/Grains"]
    assert phases(table=table) == expected
    assert phases(table=table | {"Phase": ["β", "α", "α", "β"]})[0] == [2, 1, 1, 2]


def test_a_scan_that_counts_downwards():
    found = read(maps.ctf(COUNTED, ANGLES, -0.5)).map
    assert found.labels.tolist() == COUNTED.tolist()
    assert found.sites.corners.tolist() == [[0, 0], [12, 9]]


SAVED = {
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252") + b"\r\n\x1a",
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "with a mark": lambda text: text.rstrip().encode("utf-8-sig"),
    "commas": lambda text: re.sub(r"(?<!\n 2)\.(?=\d)", ",", text).encode(),
}


@pytest.mark.parametrize("name", ["ang", "ctf", "tesr", "moose"])
@pytest.mark.parametrize("way", SAVED)
def test_text_as_people_save_it(name, way):
    path = Path(WRITERS[name](COUNTED, ANGLES, 0.25))
    Path(path.name.upper()).write_bytes(SAVED[way](path.read_text()))
    found = read(path.name.upper()).map
    assert found.labels.tolist() == COUNTED.tolist()
    assert found.sites.corners[1] == pytest.approx([6, 4.5])
    assert_orientations(found.orientations.table, COUNTED)


@pytest.mark.parametrize("name", ["ang", "ctf"])
@pytest.mark.parametrize(("mark", "decimal"), ["\t.", "\t,", ",.", ",,", ";.", ";,"])
def test_a_scan_as_a_spreadsheet_saves_it(name, mark, decimal):
    """Every row is filled up with empty cells, and some cells get quotes."""
    path = Path(WRITERS[name](COUNTED, ANGLES, 0.25))
    lines = path.read_text().replace(".", decimal).splitlines()
    rows = [line.split("\t" if name == "ctf" else None) for line in [*lines, ""]]
    with path.open("w", encoding="cp1252", newline="") as file:
        csv.writer(file, delimiter=mark).writerows(row + [""] * (13 - len(row)) for row in rows)
    found = read(path).map
    assert found.labels.tolist() == COUNTED.tolist()
    assert (found.sites.corners[1].tolist(), found.orientations.symmetries) == (
        [6, 4.5],
        {1: "m-3m"},
    )
    assert_orientations(found.orientations.table, COUNTED)


@pytest.mark.parametrize("name", ["msh", "vtk"])
def test_meshes_with_decimal_commas(name):
    path = Path(WRITERS[name](COUNTED, ANGLES, 0.25))
    *head, body = path.read_text().split("\n", 2)
    path.write_text("\n".join([*head, body.replace(".", ",")]))
    found = read(path).map
    assert np.unique(found.labels).tolist() == [1, 2, 3, 4]
    assert found.sites.corners[1][:2] == pytest.approx([6, 4.5])
    if name == "msh":
        assert_orientations(found.orientations.table, COUNTED)


@pytest.mark.parametrize("name", [name for name in WRITERS if name not in ("msh", "vtu")])
@pytest.mark.parametrize("share", [0, 0.03, 0.5, 0.97])
def test_a_cut_file_is_refused_by_name(name, share):
    path = Path(WRITERS[name](COUNTED, ANGLES))
    data = path.read_bytes()
    path.write_bytes(data[: int(len(data) * min(share, 0.8 if name == "png" else 1))])
    with pytest.raises(ac.InputError, match=rf"^file: .*{path}"):
        read(path)


def edited(path, change):
    Path(path).write_text("".join(change(Path(path).read_text().splitlines(True))))
    return path


@pytest.mark.parametrize(
    ("write", "change", "message"),
    [
        (
            maps.ctf,
            lambda lines: lines[:-48],
            "cut short: it has 16 rows, and its header announces 18. .* correct YCells",
        ),
        (maps.ang, lambda lines: lines[:-5], "cut short: its last row lacks 5 pixels"),
        (maps.ang, lambda lines: lines[:6], "a header, but no pixels"),
        (maps.ang, lambda lines: lines + lines[-3:], "some pixels twice"),
        (maps.ang, lambda lines: [*lines[:9], "1 2 x\n", *lines[9:]], "line 10 does not hold 8"),
        (maps.ctf, lambda lines: [*lines[:-1], "2" + lines[-1][1:]], "pixels of phase 2, which"),
        (
            maps.ctf,
            lambda lines: [k.replace("\t11\t0\n", "\t12\t0\n") for k in lines],
            "Laue group 12",
        ),
        (
            maps.ctf,
            lambda lines: [k.replace("\t5\t3\t8", "\t5.4\t3\t8") for k in lines],
            "do not lie",
        ),
        (partial(maps.ang, symmetry="icosahedral"), list, "needs `symmetry`"),
        (
            lambda ids, angles: maps.ang(ids, np.degrees(angles)),
            list,
            "should be radians, .* set angles",
        ),
        (lambda ids, angles: maps.ctf(0 * ids, angles), list, "none of its pixels is indexed"),
        (maps.tesr, lambda lines: [k.replace("24 18", "24 19") for k in lines], "456 values, and"),
        (maps.tesr, lambda lines: [k.replace("rodr", "x") for k in lines], "unknown kind"),
    ],
)
def test_an_inconsistent_file_is_refused_with_the_cause(write, change, message):
    path = edited(write(COUNTED, ANGLES), change)
    with pytest.raises(ac.InputError, match=f"{path}: .*{message}"):
        ac.Simulation(ac.read_mesh(path), ac.Grains())


def test_the_coordinates_count_and_not_the_header_or_the_order():
    stale = ["# NCOLS_ODD: 7\n# NROWS: 90\n"]
    path = edited(maps.ang(COUNTED, ANGLES), lambda k: [*stale, *k[:6], *k[:5:-1]])
    found = read(edited(path, lambda lines: lines[:100] + lines[101:]))
    assert (found.map.labels.shape, found.reassigned) == ((18, 24), 1)
    for write in maps.ang, maps.ctf:  # one row may be missing
        assert read(edited(write(COUNTED, ANGLES), lambda k: k[:-24])).map.labels.shape == (17, 24)


def test_other_refusals():
    Image.fromarray(COUNTED.astype(np.uint8)).save("map.jpg")
    np.save("map.npy", COUNTED / 2)
    with h5py.File(maps.dream3d(COUNTED, ANGLES), "a") as file:
        file.copy("DataStructure/Volume", "DataStructure/Other")
        file["DataStructure/Other/Scan Data/FeatureIds"][...] += 10
    case = 'mesh.file = "map.dream3d"\ninitial.field = "Other/Scan Data/FeatureIds"\n'
    sim = ac.run_case(runs.write_case(case + "grains.width = 3\ntime.end = 0"))
    assert sim.tables()["grains"]["grain"].tolist() == [11, 12, 13, 14]
    for path, field, message in (
        ("map.jpg", None, "JPEG blurs the ids"),
        ("map.npy", None, "holds 0.5, and ids must be whole"),
        ("map.dream3d", None, "several maps: /DataStructure/Other/"),
        ("map.dream3d", "Parents", "no grid of voxels with Parents; it has: /Data"),
        (maps.vtk(COUNTED, ANGLES, field="mine"), None, "Its fields: quality, mine"),
    ):
        with pytest.raises(ac.InputError, match=f"{path}: .*{message}"):
            read(path, field)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the public files are not beside the project")
@pytest.mark.full
def test_public_files():
    """In the paper's space, so that thin grains get no finer cells."""
    with (SHARED / "SOURCES.tsv").open() as file:
        rows = [*csv.DictReader(file, delimiter="\t")]
    case = runs.write_case('grains = {}\nscheme.space = "paper"\ntime.end = 0')
    for row in rows:
        given = {"mesh.file": str(SHARED / row["file"])}
        sim = ac.run_case(case, overrides=given, overwrite=True)
        sides = np.ptp(sim.domain.mesh.geometry.x, axis=0)
        assert sides[sides > 0] == pytest.approx([*map(float, row["size"].split("x"))], rel=1e-5)
        assert sim.report()["grains"] == int(row["grains"].replace("-", "1"))
        if row["unit"] in ("um", "nm"):
            assert sim.summary()["unit"] == row["unit"].replace("u", "µ")
        before = sim.energy
        assert sim.run(sim.report()["interface_width"] ** 2 / 20).energy <= before
