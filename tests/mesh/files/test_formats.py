import csv
from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista

import dsac_fem as ac
from support import ROOT, geometries, processes, runs
from support.geometries import NAMES, PERIODIC, SQUARE, save
from support.marks import full
from support.meshes import measure, outer_facets, read

pytestmark = pytest.mark.usefixtures("on_any_cells")

SHARED = ROOT.parent / "shared" / "meshes"
QUADS = SQUARE + "Recombine Surface{1};"
GRID = SQUARE + "Transfinite Curve{:} = 4; Transfinite Surface{1}; Recombine Surface{1};"
LAYERS = "Extrude {0, 0, 1} { Surface{1}; Layers{3}; Recombine; }"
SOLIDS = {
    "tetra": SQUARE + "Extrude {0, 0, 1} { Surface{1}; }",
    "wedge": SQUARE + LAYERS,
    "hexahedron": QUADS + LAYERS,
    "pyramid": QUADS + "Extrude {0, 0, 1} { Surface{1}; }",
    "mixed": QUADS + "Mesh.RecombinationAlgorithm = 0;" + LAYERS,
}


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("order", [1, 2])
def test_gmsh_files_with_groups_and_periodic_sides(tmp_path, version, binary, order):
    script = (
        SQUARE
        + NAMES
        + PERIODIC
        + 'Physical Curve("sides") = {2, 4};'
        + 'Physical Surface("again") = {1}; Physical Point("p") = {1};'
    )
    mesh = read(
        save(script, tmp_path / "a.msh", MshFileVersion=version, Binary=binary, order=order)
    )
    assert mesh.points.shape[1] == 2
    assert measure(mesh.points, mesh.cells) == pytest.approx(1)
    assert mesh.aliases["7"] == "floor"
    assert (mesh.points[mesh.boundaries["floor"], 1] == 0).all()
    assert measure(mesh.points, mesh.boundaries["9"]) == pytest.approx(1)
    shifts = np.abs(np.diff(mesh.points[mesh.pairs], axis=1)[:, 0]).round(9)
    assert set(map(tuple, shifts)) == {(1, 0), (0, 1)}
    assert len(np.unique(mesh.pairs)) == 20


@pytest.mark.parametrize("kind", SOLIDS)
@pytest.mark.parametrize("order", [1, 2])
def test_solids_split_into_a_conforming_mesh(tmp_path, kind, order):
    script = SOLIDS[kind] + 'Physical Volume(1) = {1}; Physical Surface("base") = {1};'
    vertices = len(meshio.read(save(script, tmp_path / "linear.vtk")).points)
    mesh = read(save(script, tmp_path / "a.msh", order=order))
    outer = outer_facets(mesh)
    assert len(mesh.points) == vertices
    assert measure(mesh.points, mesh.cells) == pytest.approx(1)
    assert measure(mesh.points, outer) == pytest.approx(6)  # a crack would add to it
    assert set(map(tuple, np.sort(mesh.boundaries["base"]))) <= set(map(tuple, outer))
    assert measure(mesh.points, mesh.boundaries["base"]) == pytest.approx(1)


@pytest.mark.parametrize("ending", ["vtk", "inp", "mesh", "unv", "bdf", "med", "su2", "stl"])
def test_formats_that_gmsh_writes(tmp_path, ending):
    mesh = read(save((SQUARE if ending == "stl" else QUADS) + NAMES, tmp_path / f"a.{ending}"))
    assert measure(mesh.points, mesh.cells) == pytest.approx(1, rel=1e-5)
    assert measure(mesh.points, outer_facets(mesh)) == pytest.approx(4, rel=1e-5)
    if ending in ("inp", "unv", "med"):
        assert measure(mesh.points, mesh.boundaries["floor"]) == pytest.approx(1)


@pytest.mark.parametrize(
    "ending", ["xdmf", "vtu", "vtk", "meshb", "ply", "obj", "off", "stl", "vtp"]
)
def test_formats_that_meshio_or_vtk_write(ending):
    points = np.array([[0, 0, 0], [9, 9, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0]], dtype=float)
    cells = np.array(
        [[0, 2, 3], [0, 4, 3]], dtype=np.int32
    )  # turned both ways, around an unused node
    if ending == "vtp":
        pyvista.PolyData.from_regular_faces(points, cells).save("a.vtp")
    else:
        options = {"binary": True} if ending == "stl" else {}
        meshio.write_points_cells(f"a.{ending}", points, [("triangle", cells)], **options)
    mesh = read(Path(f"a.{ending}").rename(f"A.{ending.upper()}"))
    assert mesh.points.shape == (4, 2)
    assert measure(mesh.points, mesh.cells) == pytest.approx(2)


@pytest.mark.parametrize("ending", ["inp", "mesh"])
@pytest.mark.parametrize("script", [SQUARE + NAMES, SOLIDS["tetra"]], ids=["2D", "3D"])
def test_second_order_cells_in_other_formats(tmp_path, ending, script):
    mesh = read(save(script, tmp_path / f"a.{ending}", order=2))
    assert measure(mesh.points, mesh.cells) == pytest.approx(1)
    assert pytest.approx(1) in [measure(mesh.points, rows) for rows in mesh.boundaries.values()]


RECTANGLE = "0 0 0\n2 0 0\n2 1 0\n0 1 0\n"
RECTANGLES = {
    "normals.obj": "".join(f"v {row} 1 0 0\n" for row in RECTANGLE.splitlines())
    + "vn 0 0 1\nvt 0 0\ng plate # a group\nf 1/1/1 2/1/1 3/1/1\nf -4//1 -2//1 \\\n-1//1\n",
    "polygon.off": f"COFF 5 1 0\n# comment\n{RECTANGLE}1 0 0\n5 0 4 1 2 3 255 0 0\n",
    "comment.ply": "ply\nformat ascii 1.0\nMade by a scanner\nelement vertex 4\n"
    + "".join(f"property float {axis}\n" for axis in "xyz")
    + f"element face 1\nproperty list uchar int vertex_indices\nend_header\n{RECTANGLE}4 0 1 2 3\n",
    "freefem.msh": f" 4 2 2\n{RECTANGLE}1 2 3 0\n1 3 4 0\n1 2 7\n2 3 8\n",
    "ucd.inp": "# AVS\n4 2 0 0 0\n"
    + "".join(f"{k} {row}\n" for k, row in enumerate(RECTANGLE.splitlines(), 1))
    + "1 0 quad 1 2 3 4\n2 7 line 1 2\n",
}


@pytest.mark.parametrize("name", RECTANGLES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_formats_as_other_programs_write_them(name, encoding):
    Path(name).write_text(RECTANGLES[name], encoding=encoding, newline="\r\n")
    mesh = read(name)
    assert measure(mesh.points, mesh.cells) == pytest.approx(2)
    assert measure(mesh.points, outer_facets(mesh)) == pytest.approx(6)
    if name in ("freefem.msh", "ucd.inp"):
        assert mesh.points[mesh.boundaries["7"]].tolist() == [[[0, 0], [2, 0]]]


@pytest.mark.parametrize("name", ["polygon.off", "freefem.msh", "ucd.inp", "comment.ply"])
def test_those_formats_cut_short(name):
    Path(name).write_text(RECTANGLES[name].rstrip().rpartition("\n")[0] + "\n")
    with pytest.raises(ac.InputError, match="truncated"):
        read(name)


def test_a_texture_does_not_tear_a_mesh():
    header = RECTANGLES["comment.ply"].partition("end_header")[0].replace("face 1", "face 2")
    faces = "3 0 1 2 6 0 0 1 0 1 1\n3 0 2 3 6 .5 .5 .2 .2 0 1\n"
    texture = "property list uchar float texcoord\nend_header\n"
    Path("a.ply").write_text(header + texture + RECTANGLE + faces)
    assert len(read("a.ply").points) == 4


def test_a_binary_ply_that_lost_a_face():
    cells = np.array([[0, 1, 2], [0, 2, 3]], dtype=np.int32)
    meshio.write_points_cells("a.ply", np.loadtxt(RECTANGLE.splitlines()), [("triangle", cells)])
    Path("a.ply").write_bytes(Path("a.ply").read_bytes()[:-13])
    with pytest.raises(ac.InputError, match="truncated"):
        ac.read_mesh("a.ply")


def test_a_crack_is_refused_until_it_is_said_to_be_meant():
    Path("a.off").write_text(f"OFF\n8 2 0\n{2 * RECTANGLE}3 0 1 2\n3 4 6 7\n")
    mesh = read("a.off")
    assert len(outer_facets(mesh)) == 6
    with pytest.raises(ac.InputError, match=r"coincide without being shared at .* and 1 more"):
        ac.read_mesh("a.off")
    for join, vertices in (False, 6), (True, 4):
        assert len(ac.read_mesh("a.off", join=join).mesh.geometry.x) == vertices


def test_a_polygon_that_no_fan_covers():
    corners = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]
    Path("u.obj").write_text("".join(f"v {x} {y} 0\n" for x, y in corners) + "f 1 2 3 4 5 6 7 8")
    with pytest.raises(ac.InputError, match="far from convex"):
        read("u.obj")


def test_a_cusp_is_not_refined_for_ever(tmp_path):
    script = 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1, 0.03};'
    mesh = read(save(script, tmp_path / "a.brep"))
    edges = np.linalg.norm(np.diff(mesh.points[outer_facets(mesh)], axis=1), axis=2)
    assert edges.min() > 1e-3  # the curvature alone asks for 3e-4
    assert measure(mesh.points, mesh.cells) == pytest.approx(np.pi * 0.03, rel=0.02)


def test_a_dart_is_cut_through_its_reflex_corner():
    meshio.write_points_cells(
        "a.vtu", [[0, 0, 0], [2, 1, 0], [0, 2, 0], [1, 1, 0]], [("quad", [[0, 1, 2, 3]])]
    )
    mesh = read("a.vtu")
    assert measure(mesh.points, mesh.cells) == pytest.approx(1)


def test_voxels():
    pyvista.ImageData(dimensions=(3, 4, 2)).cast_to_unstructured_grid().save("a.vtu")
    mesh = read("a.vtu")
    assert measure(mesh.points, mesh.cells) == pytest.approx(6)


def test_gaps_in_the_numbering():
    nodes = "$Nodes\n4\n90 0 0 0\n5 1 0 0\n70 0 1 0\n8 5 5 0\n$EndNodes\n"
    cells = "$Elements\n1\n33 2 2 0 1 90 5 70\n$EndElements\n"
    Path("a.msh").write_text(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{nodes}{cells}")
    mesh = read("a.msh")
    assert (len(mesh.points), measure(mesh.points, mesh.cells)) == (3, 0.5)


@pytest.mark.parametrize("ending", ["step", "iges", "brep"])
def test_cad_files(tmp_path, ending):
    script = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 2, 3};'
    mesh = read(save(script, tmp_path / f"a.{ending}").rename(f"A.{ending.upper()}"), size=0.5)
    assert mesh.cells.shape[1] == 4
    assert measure(mesh.points, mesh.cells) == pytest.approx(6)


@pytest.mark.parametrize("ending", ["geo", "msh", "inp", "mesh", "vtk", "stl"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_text_as_windows_saves_it(tmp_path, ending, encoding):
    clean = save(SQUARE + NAMES, tmp_path / f"a.{'msh' if ending == 'geo' else ending}")
    clean = tmp_path / "model.geo" if ending == "geo" else clean
    saved = tmp_path / f"mön maillage.{ending.upper()}"
    saved.write_bytes(clean.read_text().rstrip().replace("\n", "\r\n").encode(encoding))
    expected, found = read(clean), read(saved)
    assert np.array_equal(found.points, expected.points)
    assert np.array_equal(found.cells, expected.cells)
    assert list(found.boundaries) == list(expected.boundaries)


@pytest.mark.parametrize("ending", ["msh", "vtk", "mesh", "stl", "inp", "unv"])
def test_a_truncated_file(tmp_path, ending):
    path = save(SQUARE + NAMES, tmp_path / f"a.{ending}")
    text = path.read_text()
    path.write_text(text[: len(text) * 2 // 3].rpartition(" ")[0])
    with pytest.raises(ac.InputError, match="truncated"):
        read(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (
            "a.off",
            "OFF\n4 2 0\n0 0 0\n1 0 0\n2 0 0\n0 1 0\n3 0 1 3\n3 0 1 2\n",
            r"\(1, 0, 0\).*no area",
        ),
        (
            "a.msh",
            "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n1\n1 0 0 0\n$EndNodes\n",
            "no cells",
        ),
        ("a.msh", "", "empty"),
        ("a.msh", 'SystemCall "touch ran";\n', "cannot be read"),
        ("a.geo", "Point(1) = {0, 0;\n", "syntax error"),
        ("a.geo", SQUARE + "If (1) Exit; EndIf\n", "Exit"),
        ("a.docx", "text", "unknown format"),
    ],
)
def test_refusals(name, content, message):
    Path(name).write_text(content)
    with pytest.raises(ac.InputError, match=message):
        ac.read_mesh(name)
    assert not Path("ran").exists()


def test_a_users_gmsh_session_is_left_alone(tmp_path, geo):
    with geometries.gmsh_model(GRID, tmp_path) as gmsh:
        ac.read_mesh(geo["disk"], size=0.5)
        assert len(gmsh.model.mesh.getNodes()[0]) == 16


def public_files():
    if not SHARED.is_dir():
        return []
    with (SHARED / "SOURCES.tsv").open() as table:
        rows = csv.DictReader(table, delimiter="\t")
        return [full(row) if row["file"] == "featuretype.STEP" else row for row in rows]


@pytest.mark.parametrize("ranks", [1, full(2)])
@pytest.mark.parametrize("row", public_files(), ids=lambda row: row["file"])
def test_public_files(row, ranks, recwarn):
    size = float(row["measure"]) ** (1 / 3)
    overrides = {
        "mesh.file": str(SHARED / row["file"]),
        "model.epsilon": size / 10,
        "time.step": 0.5,
    }
    if ranks == 1:
        ac.run_case(runs.write_case(), output="out", overrides=overrides)
        assert not any("not joined" in str(warning.message) for warning in recwarn)
    else:
        processes.cli("run", runs.write_case(), "--output", "out", *runs.sets(overrides), ranks=2)
    found, is_cad = runs.summary("out"), row["vertices"] == "-"
    assert is_cad or found["vertices"] == int(row["vertices"])
    assert found["measure"] == pytest.approx(float(row["measure"]), rel=2e-3 if is_cad else 1e-8)
    assert (found["unknowns"] < found["vertices"]) == row["file"].startswith("periodic")
    runs.assert_guarantees(runs.history("out"))
