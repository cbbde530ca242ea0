"""Files of several pieces, blocks and times, and the names in them."""

import dataclasses
from pathlib import Path

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
import pyvista
from scipy.io import netcdf_file

import dsac_fem as ac
from dsac_fem.mesh import reading, stored
from support.geometries import save
from support.meshes import field_in, measure, outer_facets, read

TWO = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 2, 1};
BooleanFragments{Surface{1, 2}; Delete;}{} Mesh.MeshSizeMax = 0.5;
"""
GROUPS = """Physical Surface("a", 11) = {1}; Physical Surface("b", 12) = {2};
Physical Curve("floor", 13) = {1};
"""


pytestmark = pytest.mark.usefixtures("in_this_process")


def strip(x0, x1, phi=0.0):
    grid = pyvista.RectilinearGrid(np.linspace(x0, x1, 3), np.linspace(0, 1, 3), [0.0])
    grid = grid.cast_to_unstructured_grid()
    grid.point_data["phi"] = phi + grid.points[:, 0]
    return grid


def areas(mesh):
    return {
        name: round(measure(mesh.points, mesh.cells[at]), 5) for name, at in mesh.regions.items()
    }


def area(domain, name):
    return measure(domain.mesh.geometry.x, domain.mesh.geometry.dofmaps[0][domain.cells(name)])


def assert_unit_square(mesh, phi=0.0):
    assert measure(mesh.points, mesh.cells) == pytest.approx(1)
    assert measure(mesh.points, outer_facets(mesh)) == pytest.approx(4)
    assert mesh.fields["phi"] == pytest.approx(phi + mesh.points[:, 0])


@pytest.mark.parametrize("ending", ["vtu", "vtp"])
def test_pieces_are_joined(ending):
    texts = []
    for half in strip(0, 0.5), strip(0.5, 1):
        (half if ending == "vtu" else half.extract_surface(algorithm=None)).save(
            f"a.{ending}", binary=False
        )
        texts.append(Path(f"a.{ending}").read_text())
    second = texts[1][texts[1].index("<Piece") : texts[1].index("</Piece>")]
    Path(f"a.{ending}").write_text(texts[0].replace("</Piece>", f"</Piece>{second}</Piece>"))
    assert_unit_square(read(f"a.{ending}"))


@pytest.mark.parametrize("ending", ["vti", "pvti"])
def test_overlapping_pieces_of_an_image(ending):
    from vtkmodules import vtkImagingCore, vtkIOParallelXML, vtkIOXML

    source = vtkImagingCore.vtkRTAnalyticSource()
    source.SetWholeExtent(0, 4, 0, 4, 0, 4)
    writer = vtkIOXML.vtkXMLImageDataWriter()
    if ending == "pvti":
        (writer := vtkIOParallelXML.vtkXMLPImageDataWriter()).SetEndPiece(2)
    writer.SetInputConnection(source.GetOutputPort())
    writer.SetFileName(f"a.{ending}")
    writer.SetNumberOfPieces(3)
    writer.SetGhostLevel(1)
    writer.Write()
    mesh = read(f"a.{ending}")
    assert (measure(mesh.points, mesh.cells), list(mesh.fields)) == (pytest.approx(64), ["RTData"])


def test_blocks_are_joined_and_keep_their_names():
    floor = pyvista.lines_from_points([[0, 0, 0], [0.25, 0, 0], [0.5, 0, 0]])
    floor.clear_data()
    inner = pyvista.MultiBlock({"a": strip(0, 0.5), "b": strip(0.5, 1)})
    pyvista.MultiBlock({"floor": floor, "all": inner}).save("a.vtm")
    mesh = read("a.vtm")
    assert_unit_square(mesh)
    assert areas(mesh) == {"all": 1, "a": 0.5, "b": 0.5}
    assert measure(mesh.points, mesh.boundaries["floor"]) == pytest.approx(0.5)
    Path(sorted(Path("a").glob("*.vtu"))[-1]).unlink()
    with pytest.raises(ac.InputError):
        read(Path("a.vtm").rename("b.vtm"))


def test_a_collection_gives_all_parts_of_its_last_time():
    entries = ""
    for k, (t, grid) in enumerate(
        [(10, strip(0, 0.5, 7)), (10, strip(0.5, 1, 7)), (2, strip(0, 3))]
    ):
        grid.save(f"{k}.vtu")
        entries += f'<DataSet timestep="{t}" part="{k % 2}" file="{k}.vtu"/>'
    Path("a.pvd").write_text(
        f'<VTKFile type="Collection"><Collection>{entries}</Collection></VTKFile>'
    )
    points, cells, values = dataclasses.astuple(field_in("a.pvd"))
    assert (len(points), measure(points, cells)) == (15, pytest.approx(1))
    assert values == pytest.approx(7 + points[:, 0])


@pytest.mark.parametrize("ending", ["vtu", "vtk"])
def test_cells_that_meshio_passes_over(ending):
    points = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0], [2, 0, 0.0]]
    pyvista.UnstructuredGrid([4, 0, 1, 2, 3, 3, 1, 4, 3], [6, 5], points).save(f"a.{ending}")
    mesh = read(f"a.{ending}")
    assert measure(mesh.points, mesh.cells) == pytest.approx(1.5)


def test_all_solids_of_an_stl_file():
    facet = "solid s\nfacet normal 0 0 1\nouter loop\n{}endloop\nendfacet\nendsolid s\n"
    corners = [("0 0", "1 0", "1 1"), ("0 0", "1 1", "0 1")]
    solids = (facet.format("".join(f"vertex {xy} 0\n" for xy in row)) for row in corners)
    Path("a.stl").write_text("".join(solids))
    mesh = read("a.stl")
    assert (len(mesh.points), measure(mesh.points, mesh.cells)) == (4, pytest.approx(1))


@pytest.mark.parametrize("ending", ["dat", "off", "mesh", "vtk", "msh"])
def test_several_meshes_in_a_row_are_refused(ending):
    content = b""
    options = {"file_format": "gmsh22", "binary": False} if ending == "msh" else {}
    for size in 1.0, 2.0:
        meshio.write_points_cells(
            f"a.{ending}", size * np.eye(3), [("triangle", [[0, 1, 2]])], **options
        )
        content += Path(f"a.{ending}").read_bytes()
    Path(f"a.{ending}").write_bytes(content)
    with pytest.raises(ac.InputError, match="holds several"):
        read(f"a.{ending}")


def test_the_last_step_of_a_gmsh_view():
    text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n1 0 0 0\n2 1 0 0\n3 0 1 0\n$EndNodes\n"
    text += "$Elements\n1\n1 2 2 0 1 1 2 3\n$EndElements\n"
    for k in range(3):
        text += f'$NodeData\n1\n"phi"\n1\n{k}\n3\n{k}\n1\n3\n1 {k}\n2 {k}\n3 {k}\n$EndNodeData\n'
    Path("a.msh").write_text(text)
    assert read("a.msh").fields["phi"].tolist() == [2, 2, 2]


def test_a_partitioned_gmsh_mesh(tmp_path):
    Path("a.geo").write_text(TWO + GROUPS + 'Mesh 2; PartitionMesh 3; Save "a.msh";\n')
    read(tmp_path / "a.geo")
    mesh = read("a.msh")
    assert (areas(mesh), list(mesh.boundaries)) == ({"a": 1, "b": 2}, ["floor"])


def test_an_xdmf_series_ends_on_its_own_mesh():
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, "a.xdmf", "w") as file:
        for n in 2, 3:
            mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, n, n)
            mesh.name = f"mesh{n}"
            phi = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1)), name="phi")
            phi.interpolate(lambda x, n=n: n + x[0])
            file.write_mesh(mesh)
            file.write_function(phi, n, f"/Xdmf/Domain/Grid[@Name='mesh{n}']")
    assert_unit_square(read("a.xdmf"), 3)


@pytest.mark.parametrize("storage", ["HDF", "XML"])
def test_an_xdmf_series_of_meshio(storage):
    grid = strip(0, 1).triangulate()
    with meshio.xdmf.TimeSeriesWriter("a.xdmf", data_format=storage) as file:
        file.write_points_cells(grid.points, [("triangle", grid.cells_dict[5])])
        for t in range(3):
            file.write_data(t, point_data={"phi": t + np.array(grid.points[:, 0])})
    assert_unit_square(read("a.xdmf"), 2)


def test_xdmf_grids_are_joined_in_a_collection_and_refused_outside_one():
    grids = ""
    for k, half in enumerate([strip(0, 0.5).triangulate(), strip(0.5, 1).triangulate()]):
        cells = [("triangle", half.cells_dict[5])]
        meshio.write_points_cells(f"{k}.xdmf", half.points, cells, {"phi": half["phi"]})
        grids += Path(f"{k}.xdmf").read_text().partition("<Domain>")[2].partition("</Domain>")[0]
    frame = '<Xdmf Version="3.0"><Domain>{}</Domain></Xdmf>'
    Path("b.xdmf").write_text(frame.format(grids))
    grids = f'<Grid GridType="Collection" CollectionType="Spatial">{grids}</Grid>'
    Path("a.xdmf").write_text(frame.format(grids))
    assert_unit_square(read("a.xdmf"))
    with pytest.raises(ac.InputError, match="several meshes"):
        read("b.xdmf")


def write_exodus(name, last=0.5):
    """A quadrilateral and two triangles on the unit square, with three times."""
    x, y = np.array([0, 1 / 3, 1, 0, 1 / 3, 1]), np.repeat([0.0, 1.0], 3)
    with netcdf_file(name, "w", version=2) as file:
        file.api_version = file.version = np.float32(5.1)
        file.floating_point_word_size, file.file_size, file.title = np.int32(8), np.int32(1), "a"
        sizes = {
            "time_step": None, "len_string": 33, "len_name": 33, "num_dim": 2, "num_nodes": 6,
            "num_elem": 3, "num_el_blk": 2, "num_el_in_blk1": 1, "num_nod_per_el1": 4,
            "num_el_in_blk2": 2, "num_nod_per_el2": 3, "num_nod_var": 1, "num_side_sets": 2,
            "num_side_ss1": 2, "num_side_ss2": 1, "num_node_sets": 1, "num_nod_ns1": 2,
            "num_elem_var": 1,
        }  # fmt: skip
        for dimension, size in sizes.items():
            file.createDimension(dimension, size)

        def put(name, kind, dimensions, values):
            if kind == "c":
                values = np.array(values, "S33").view("S1").reshape(-1, 33)
            variable = file.createVariable(name, kind, dimensions.split())
            variable[:] = values
            return variable

        put("time_whole", "d", "time_step", np.arange(3.0))
        put("coordx", "d", "num_nodes", x)
        put("coordy", "d", "num_nodes", y)
        for kind, count, numbers, names in (
            ("eb", "num_el_blk", [20, 10], ["steel", ""]),
            ("ss", "num_side_sets", [7, 3], ["floor", ""]),
            ("ns", "num_node_sets", [5], ["left"]),
        ):
            put(f"{kind}_status", "i", count, np.ones(len(names)))
            put(f"{kind}_prop1", "i", count, numbers).name = "ID"
            put(f"{kind}_names", "c", f"{count} len_name", names)
        put("connect1", "i", "num_el_in_blk1 num_nod_per_el1", [[1, 2, 5, 4]]).elem_type = "QUAD4"
        triangles = [[2, 3, 6], [2, 6, 5]]
        put("connect2", "i", "num_el_in_blk2 num_nod_per_el2", triangles).elem_type = "TRI3"
        for k, cells, sides in (1, [1, 2], [1, 1]), (2, [2], [2]):
            put(f"elem_ss{k}", "i", f"num_side_ss{k}", cells)
            put(f"side_ss{k}", "i", f"num_side_ss{k}", sides)
        put("node_ns1", "i", "num_nod_ns1", [1, 4])
        put("name_nod_var", "c", "num_nod_var len_name", ["phi"])
        put("vals_nod_var1", "d", "time_step num_nodes", np.add.outer([0.1, 0.3, last], x))
        put("name_elem_var", "c", "num_elem_var len_name", ["phase"])
        for k, values in (1, [1]), (2, [-1, -1]):
            history = np.outer([0.1, 0.3, last], values)
            put(f"vals_elem_var1eb{k}", "d", f"time_step num_el_in_blk{k}", history)


def test_exodus_blocks_sets_and_last_time():
    write_exodus("a.e")
    mesh = read("a.e")
    assert_unit_square(mesh, 0.5)
    assert (list(mesh.fields), 1 / 3 in mesh.points) == (["phi"], True)
    assert areas(mesh) == {"steel": 0.33333, "10": 0.66667}
    assert (mesh.aliases["7"], mesh.region_aliases["20"]) == ("floor", "steel")
    for name, axis, value in ("floor", 1, 0), ("3", 0, 1), ("left", 0, 0):
        assert (mesh.points[mesh.boundaries[name], axis] == value).all()
        assert measure(mesh.points, mesh.boundaries[name]) == pytest.approx(1)


def test_exodus_in_several_files_or_cut_short():
    write_exodus("a.e")
    write_exodus("a.e-s002", 0.9)
    assert_unit_square(read("a.e"), 0.9)
    phases = field_in("a.e", "phase")
    assert phases.sample(np.array([[0.1, 0.5, 0], [0.9, 0.5, 0]])) == pytest.approx([0.9, -0.9])
    Path("b.e").write_bytes(Path("a.e").read_bytes()[:-16])
    with pytest.raises(ac.InputError, match="truncated"):
        read("b.e")


@pytest.mark.parametrize(
    "line", ["Mesh.ScalingFactor = 0.01;", "Physical Surface(1) = {1}; Mesh.SaveAll = 1;"]
)
def test_a_script_gives_the_mesh_that_gmsh_saves(line):
    Path("a.geo").write_text(f'{TWO}{line} Mesh 2; Save "a.msh";\n')
    ours, theirs = read("a.geo"), read("a.msh")
    assert ours.points == pytest.approx(theirs.points)


@pytest.mark.parametrize(
    ("line", "size"),
    [("MeshSizeFactor = 4", 0.2), ("MeshSizeMin = 0.5", 0.2), ("ScalingFactor = 10", 2)],
)
def test_size_holds_against_the_options_of_a_script(line, size):
    Path("a.geo").write_text(f"{TWO}Mesh.{line};")
    mesh = read("a.geo", size)
    assert len(outer_facets(mesh)) == 40


@pytest.mark.parametrize("ending", ["msh", "inp", "med", "unv", "mesh", "vtk"])
def test_regions_survive_splitting(tmp_path, ending):
    path = save(TWO + GROUPS + "Recombine Surface{2};", tmp_path / f"a.{ending}")
    found = areas(read(path))
    names = {"mesh": ("1", "2"), "vtk": ("11", "12")}.get(ending, "ab")
    assert [found[name] for name in names] == [1, 2]


@pytest.mark.parametrize("ending", ["vtu", "vti"])
def test_materials_of_voxels(ending):
    grid = pyvista.ImageData(dimensions=(4, 2, 2))
    grid.cell_data["rank"], grid.cell_data["Material"] = [1, 2, 3], [0, 5, 5]
    (grid if ending == "vti" else grid.cast_to_unstructured_grid()).save(f"a.{ending}")
    assert areas(read(f"a.{ending}")) == {"0": 1, "5": 2}


@pytest.mark.parametrize("slices_from", [1, 1000])
def test_cell_tags_in_xdmf(monkeypatch, slices_from):
    monkeypatch.setattr(reading, "_SLICES_FROM", slices_from)
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 4)
    left = ac.Domain(mesh, regions={"left": lambda x: x[0] < 0.3}).cells("left")
    tags = dolfinx.mesh.meshtags(mesh, 2, left, 4)
    assert area(ac.Domain(mesh, regions=tags), 4) == pytest.approx(0.25)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(tags, mesh.geometry)
    domain = ac.read_mesh("a.xdmf")
    assert (domain.regions, area(domain, 4)) == (("4",), pytest.approx(0.25))
    with pytest.raises(ac.InputError, match="cell indices"):
        ac.Domain(mesh, regions={"far": [32]}).cells("far")


def test_names_and_their_messages_also_from_a_checkpoint(monkeypatch):
    loose = """Physical Surface("both") = {1, 2}; Physical Point("tip") = {1};
    Circle(50) = {0.5, 0.5, 0, 0.2, 0, 2}; Physical Curve("arc", 50) = {50};
    Line(60) = {1, 3}; Transfinite Curve{60} = 2; Physical Curve("chord") = {60};"""
    Path("a.geo").write_text(TWO + GROUPS + loose)
    made = ac.read_mesh("a.geo")
    about, arrays = stored.pack(made)
    Path(stored.archive.CHECKPOINT).touch()
    monkeypatch.setattr(stored.archive, "read", lambda _: ({"generated": about}, arrays))
    for domain in made, ac.read_mesh("a.geo", reuse="."):
        assert [area(domain, name) for name in ("a", 12, "both")] == pytest.approx([1, 2, 3])
        causes = {"arc": "no facet", 50: "no facet", "chord": "no facet", "tip": "holds points"}
        for name, cause in (causes | {"a": "region of cells", 12: "region of cells"}).items():
            with pytest.raises(ac.InputError, match=cause):
                domain.facets(name)
        with pytest.raises(ac.InputError, match="names a boundary") as caught:
            domain.cells("floor")
        assert caught.value.key == "region.floor"
    for key in "regions", "region_aliases", "strays":
        del about[key]
    assert ac.read_mesh("a.geo", reuse=".").regions == ()
