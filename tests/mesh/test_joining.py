"""Meshes that are not joined: the refusals, `join`, and the count of bodies."""

import json
import warnings
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
import pytest

import dsac_fem as ac
from dsac_fem.mesh.bodies import count_bodies
from dsac_fem.mesh.building import create_mesh
from dsac_fem.mesh.seams import describe_seams
from dsac_fem.readers.meshes.choosing import read_file
from support import processes, runs

PLATE = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1}; Disk(2) = {%s, 0.5, 0, 0.3}; Mesh.MeshSizeMax = 0.1;
Physical Surface("all") = {1, 2}; Physical Curve("right") = {2};
"""
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
TRIANGLE = [[0, 0], [4, 0], [0, 4]]


def check(file, **mesh):
    Path("mesh.toml").write_text(
        f'[mesh]\nfile = "{file}"\n[model]\nepsilon = 1\n[initial]\nphi = 0.1\n[time]\nend = 0\n'
    )
    report = ac.check("mesh.toml", overrides={f"mesh.{k}": v for k, v in mesh.items()})
    return report | {"seams": "".join(w for w in report["warnings"] if "not joined" in w)}


def domain_of(points, cells, **options):
    mesh = create_mesh(MPI.COMM_SELF, np.array(points, float), np.array(cells, np.int64))
    return ac.Domain(mesh, **options)


def write_tetrahedron():
    corners = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
    lines = ["solid part"]
    for k, facet in enumerate([(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)]):
        rows = (" ".join(str(x or k * 1.1e-16) for x in corners[c]) for c in facet)
        lines += ["facet normal 0 0 0\nouter loop", *(f"vertex {row}" for row in rows)]
        lines += ["endloop\nendfacet"]
    Path("part.stl").write_text("\n".join([*lines, "endsolid part\n"]))


def test_stl_is_welded_within_rounding():
    write_tetrahedron()
    report = check("part.stl")
    assert (report["vertices"], report["bodies"], report["seams"]) == (4, 1, "")
    assert report["measure"] == pytest.approx(1.5 + 0.75**0.5)


def test_a_run_on_an_unwelded_stl_resumes():
    write_tetrahedron()
    check("part.stl", join=False)
    ac.run_case("mesh.toml", overrides={"mesh.join": False, "time.end": 0.1})
    with pytest.warns(ac.ResultWarning, match="not joined"):
        sim = ac.run_case("mesh.toml", overrides={"time.end": 0.2}, resume=True)
    assert (sim.t, sim.report()["vertices"]) == (0.2, 12)


def test_unmerged_cells():
    points = [(i + a, j + b, 0) for i in range(8) for j in range(8) for a, b in SQUARE]
    meshio.write_points_cells(
        "apart.vtu", np.array(points) / 8, [("quad", np.arange(256).reshape(-1, 4))]
    )
    apart = json.loads(processes.cli("check", "apart.vtu", "--json", ranks=2).stdout)
    assert apart["bodies"] == 64
    assert "shared at (0, 0.125) and 76 more places" in apart["warnings"][0]  # all but 4 corners
    with pytest.raises(ac.InputError, match=r"shared at \(0, 0.125\).* join = false if this is"):
        ac.read_mesh("apart.vtu")
    meant, joined = check("apart.vtu", join=False), check("apart.vtu", join=True)
    assert (meant["bodies"], meant["seams"]) == (64, "")
    assert (joined["bodies"], joined["vertices"], joined["seams"]) == (1, 81, "")


def test_touching_solids():
    import gmsh

    gmsh.initialize(interruptible=False)
    gmsh.model.occ.addBox(0, 0, 0, 1, 0.4, 0.4)
    gmsh.model.occ.addBox(1, 0.05, 0.05, 1, 0.3, 0.3)
    gmsh.model.occ.synchronize()
    gmsh.write("parts.step")
    gmsh.finalize()
    apart, joined = check("parts.step", size=0.2, join=False), check("parts.step", size=0.2)
    assert apart["bodies"] == 2
    assert (joined["bodies"], joined["seams"]) == (1, "")
    assert joined["measure"] == pytest.approx(0.25)


def test_a_front_passes_between_rectangles_that_touch():
    Path("two.geo").write_text(
        'SetFactory("OpenCASCADE");\n'
        "Rectangle(1) = {0, 0, 0, 0.5, 0.1}; Rectangle(2) = {0.5, 0, 0, 0.5, 0.1};\n"
    )
    model, domain = ac.AllenCahn(0.04, driving_force=0.3), ac.read_mesh("two.geo", size=0.04)
    sim = ac.Simulation(domain, model, "tanh((0.4 - x) / 0.056)")
    assert sim.run(80, 1).fraction == pytest.approx(1, abs=0.01)


def test_gluing_that_would_undo_the_scripts_mesh_is_refused():
    Path("two.geo").write_text(
        'SetFactory("OpenCASCADE");\n'
        "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1}; Mesh 2; RefineMesh;\n"
    )
    with pytest.raises(ac.InputError, match=r"would leave \d+ of .* BooleanFragments"):
        ac.read_mesh("two.geo")


def test_nodes_that_hang_are_refused_even_if_they_are_to_be_joined():
    points, cells = [*TRIANGLE, [2, 2], [4, 4]], [[0, 1, 2], [1, 3, 4], [2, 3, 4]]
    meshio.write_points_cells(
        "hanging.vtk", np.pad(points, [(0, 0), (0, 1)]) * 1.0, [("triangle", cells)]
    )
    with pytest.raises(ac.InputError, match=r"hang, at \(2, 2\)\. join = true cannot mend"):
        ac.read_mesh("hanging.vtk", join=True)


@pytest.mark.parametrize("gap", [0, 0.1])
def test_a_tie_is_refused_until_join_says_what_is_meant(gap):
    nodes = [(x + k * (1 + gap), y) for k in (0, 1) for x, y in SQUARE]
    Path("tied.inp").write_text(
        "*Node\n"
        + "".join(f"{n}, {x}, {y}\n" for n, (x, y) in enumerate(nodes, 1))
        + "*Element, type=CPS4\n1, 1, 2, 3, 4\n2, 5, 6, 7, 8\n*Tie, name=t\na, b\n"
    )
    for join in (None, True)[: 1 + bool(gap)]:
        with pytest.raises(ac.InputError, match=r"through \*TIE" if gap else "coincide"):
            ac.read_mesh("tied.inp", join=join)
    assert count_bodies(ac.read_mesh("tied.inp", join=not gap)) == 1 + bool(gap)


def test_a_size_that_could_not_apply_is_refused():
    write_tetrahedron()
    with pytest.raises(ac.InputError, match=r"mesh.size: cannot apply to part.stl.*\[refine\]"):
        check("part.stl", size=0.1)
    with pytest.raises(ac.InputError, match=r"mesh.scale has no effect beside mesh.box"):
        ac.check(runs.write_case(), overrides={"mesh.scale": 1e-6})


def test_overlapping_surfaces():
    Path("plate.geo").write_text(PLATE % 0.5)
    with pytest.raises(ac.InputError, match=r"mesh.join: .* bodies overlap .* join = true"):
        check("plate.geo")
    joined = check("plate.geo", join=True)
    assert (joined["bodies"], joined["seams"], joined["measure"]) == (1, "", pytest.approx(1))


def test_a_boundary_that_gluing_cuts_keeps_its_name(tmp_path):
    Path("plate.geo").write_text(PLATE % 1)
    mesh = read_file(Path("plate.geo"), tmp_path, join=True)
    ends = mesh.points[mesh.boundaries["right"]]
    assert ends[..., 0] == pytest.approx(1)
    assert np.abs(np.diff(ends[..., 1])).sum() == pytest.approx(1)


def test_gluing_keeps_what_it_does_not_cut(tmp_path):
    Path("ball.geo").write_text(
        'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Sphere(2) = {0.5, 0.5, 0.5, 0.3};'
        'Physical Surface("left") = {1}; Physical Volume(1) = {1, 2};\n'
    )
    mesh = read_file(Path("ball.geo"), tmp_path, 0.3, join=True)
    assert mesh.points[mesh.boundaries["left"], 0] == pytest.approx(0)
    Path("plate.geo").write_text(PLATE % 0.5 + "Periodic Curve{2} = {4} Translate{1, 0, 0};\n")
    mesh = read_file(Path("plate.geo"), tmp_path, join=True)
    assert len(np.unique(mesh.pairs, axis=0)) == 11


@pytest.mark.parametrize(
    ("points", "cells", "phrase", "bodies"),
    [
        ([*TRIANGLE, [2, 2], [4, 4]], [[0, 1, 2], [1, 3, 4], [2, 3, 4]], "hang, at (2, 2)", 1),
        ([*TRIANGLE, [1, 1], [2, 1], [1, 2]], [[0, 1, 2], [3, 4, 5]], "overlap", 2),
        ([*TRIANGLE, [4, 0.1], [4, 4], [0.1, 4]], [[0, 1, 2], [3, 4, 5]], "", 2),
        ([[0], [1], [1], [2]], [[0, 1], [2, 3]], "shared at (1)", 2),
        ([[0, 0], [2, 0], [1, 0], [1, 1]], [[0, 1], [2, 3]], "each other at (1, 0)", 2),
    ],
)
def test_each_kind_is_told_with_its_place(points, cells, phrase, bodies):
    domain = domain_of(points, cells)
    found = describe_seams(domain)
    assert phrase in found
    assert (bool(found), count_bodies(domain)) == (bool(phrase), bodies)


def test_bodies_are_joined_across_periodic_sides():
    assert count_bodies(domain_of([[0], [1], [2], [3]], [[0, 1], [2, 3]], periodic=["x"])) == 1


def test_a_run_warns_of_bad_edges_only_without_safeguards():
    domain = domain_of([[0, 0], [4, 0], [2, 0.5]], [[0, 1, 2]])
    for safeguards in (True, False):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            ac.Simulation(domain, ac.AllenCahn(9), 0.1, scheme=ac.DsCN(safeguards=safeguards))
        assert any("bad edges" in str(w.message) for w in caught) != safeguards
