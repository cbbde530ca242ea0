from pathlib import Path

import numpy as np
import pytest

import dsac_fem as ac
from support import geometries
from support.meshes import measure, outer_facets, read

RECTANGLE = (
    "*Node\n1, 0., 0.\n2, 2., 0.\n3, 2., 1.\n4, 0., 1.\n*Element, type=CPE4R\n1, 1, 2, 3, 4\n"
)
PART = f"*Part, name=Plate\n{RECTANGLE}*Nset, nset=floor\n1, 2\n*End Part\n"
BASE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
CUBE = [*BASE, *((x, y, 1) for x, y, _ in BASE)]
# The planes of the faces S1, S2, ..., as (a, b, c, d) in ax + by + cz = d
X0, Y0, Z0, X1, Y1, Z1 = (
    (1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (1, 0, 0, 1), (0, 1, 0, 1), (0, 0, 1, 1),
)  # fmt: skip
ELEMENTS = {
    "CPS3": ([0, 1, 3], [Y0, (1, 1, 0, 1), X0]),
    "DC2D4": ([0, 1, 2, 3], [Y0, X1, Y1, X0]),
    "C3D4H": ([0, 1, 3, 4], [Z0, Y0, (1, 1, 1, 1), X0]),
    "C3D5": ([0, 1, 2, 3, 4], [Z0, Y0, (1, 0, 1, 1), (0, 1, 1, 1), X0]),
    "C3D6": ([0, 1, 3, 4, 5, 7], [Z0, Z1, Y0, (1, 1, 0, 1), X0]),
    "C3D8R": (range(8), [Z0, Z1, Y0, X1, Y1, X0]),
}


def deck(content, name="a.inp"):
    Path(name).write_text(content)
    return read(name)


def corners(mesh, boundary):
    return {tuple(point) for point in mesh.points[mesh.boundaries[boundary].ravel()].round(12)}


def nodes(points):
    return "*NODE\n" + "".join(f"{k}, {x}, {y}, {z}\n" for k, (x, y, z) in enumerate(points, 1))


@pytest.mark.parametrize("kind", ELEMENTS)
def test_the_faces_of_each_shape(kind):
    chosen, planes = ELEMENTS[kind]
    mesh = deck(
        nodes(CUBE)
        + f"*ELEMENT, TYPE={kind}, ELSET=E\n9, {', '.join(str(k + 1) for k in chosen)}\n"
        + "".join(f"*Surface, name=f{k}\ne, S{k + 1}\n" for k in range(len(planes)))
        + "*Surface, name=free\n9\n"
    )
    outer = outer_facets(mesh)
    assert set(map(tuple, np.sort(mesh.boundaries["free"]))) == set(map(tuple, outer))
    for k, (*normal, offset) in enumerate(planes):
        on_plane = mesh.points @ normal[: mesh.points.shape[1]] == offset
        expected = outer[on_plane[outer].all(axis=1)]
        assert set(map(tuple, np.sort(mesh.boundaries[f"f{k}"]))) == set(map(tuple, expected))


def test_the_edges_of_a_shell_in_both_dialects():
    surfaces = "*Surface, name=abaqus\n1, E2\n*Surface, name=calculix\n1, S4\n"
    mesh = deck(RECTANGLE.replace("CPE4R", "S4R") + surfaces + "*Surface, name=top\n1, SPOS\n")
    assert list(mesh.boundaries) == ["abaqus", "calculix"]
    assert corners(mesh, "abaqus") == corners(mesh, "calculix") == {(2, 0), (2, 1)}


def test_instances_are_shifted_and_then_turned():
    mesh = deck(
        f"{PART}{PART.replace('Plate', 'Unused')}*Assembly, name=All\n"
        "*Instance, name=A, part=PLATE\n*End Instance\n"
        "*Instance, name=B, part=Plate\n10., 0., 0.\n1, 0, 0, 1, 0, 5, 90.\n*End Instance\n"
        "*Nset, nset=tops, instance=A, generate\n3, 4\n*Nset, nset=tops\nB.3, b.4\n"
        "*Elset, elset=_s, internal, instance=B\n1,\n*Surface, type=ELEMENT, name=end\n_s, S2\n"
        "*End Assembly\n"
    )
    assert measure(mesh.points, mesh.cells) == pytest.approx(4)
    assert corners(mesh, "A.floor") == {(0, 0), (2, 0)}
    assert corners(mesh, "B.floor") == {(1, 9), (1, 11)}
    assert corners(mesh, "tops") == {(0, 1), (2, 1), (0, 9), (0, 11)}
    assert corners(mesh, "end") == {(1, 11), (0, 11)}
    assert "2 parts as separate bodies" in mesh.notes[0]


def test_a_lone_part_keeps_the_plain_names_of_its_sets():
    mesh = deck(PART + "*Nset, nset=top, instance=Plate-1\n3, 4\n")
    assert corners(mesh, "floor") == {(0, 0), (2, 0)}
    assert corners(mesh, "top") == {(0, 1), (2, 1)}


def test_a_deck_as_people_write_it():
    middles = [(0.5, 0.5, 0.5)] * 12
    Path("parts").mkdir()
    Path("parts/nodes.txt").write_text(nodes(CUBE + middles).replace(" 1,", " 1.d0,"), "utf-16")
    mesh = deck(
        "** a comment\n*Heading\nA cube, on a spring\n*INCLUDE, INPUT=parts\\nodes.txt\n"
        "*Element , Type = c3d20r,\n Elset=Cube\n"
        "1, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10\n\n** more\n11, 12, 13, 14, 15, 16, 17, 18, 19, 20,\n"
        "*ELEMENT,TYPE=SPRINGA\n2,1,7\n*NODE PRINT,NSET=base\nU\n"
        '*NSET,NSET=two,GENERATE\n1,2\n*NSET,NSET="the base"\nTWO,3,4,\n'
        "*NSET,NSET=all,GENERATE\n1,1000000000000\n*SURFACE,NAME=lid,TYPE=NODE\n5\n6\n7\n8\n"
    )
    assert len(mesh.points) == 8
    assert measure(mesh.points, mesh.cells) == pytest.approx(1)
    assert corners(mesh, "the base") == set(BASE)
    assert corners(mesh, "lid") == set(CUBE[4:])
    assert measure(mesh.points, mesh.boundaries["all"]) == pytest.approx(6)
    assert "SPRINGA" in mesh.notes[0]


def test_node_sets_stand_for_whole_faces_and_may_lie_inside(tmp_path):
    script = geometries.SQUARE + (
        "Transfinite Curve{:} = 5; Transfinite Surface{1}; Recombine Surface{1};"
        "Extrude {0, 0, 1} { Surface{1}; Layers{4}; Recombine; }"
    )
    path = geometries.save(script, tmp_path / "cube.inp")
    content = path.read_text()
    rows = np.loadtxt(content.split("*NODE\n")[1].split("*")[0].splitlines(), delimiter=",")
    x, y, z = rows[:, 1:].round(9).T
    chosen = {
        "walls": (x % 1 == 0) | (y % 1 == 0),
        "tee": (z == 0) | (x == 0.5),
        "half": x <= 0.5,
    }
    for name, among in chosen.items():
        content += f"*Nset, nset={name}\n" + "".join(f"{k:.0f}\n" for k in rows[among, 0])
    mesh = deck(content)
    areas = [measure(mesh.points, mesh.boundaries[name]) for name in chosen]
    assert areas == pytest.approx([4, 2, 3])


def test_quoted_names_unions_and_what_is_ignored():
    mesh = deck(
        f'{PART}*Instance, name="my plate", part=Plate\n*End Instance\n'
        '*Elset, elset="all, of it", instance="my plate",\n generate\n1, 7, 1\n'
        '*Surface, name="wall, left"\n"all, of it", S4\n*Surface, name=right\n"my plate".1, S2\n'
        '*Surface, name=both, combine=union\n"wall, left", right\n'
        "*Nset, nset=lost\nnowhere\n*Tie, name=t\nright, both\n"
    )
    assert corners(mesh, "wall, left") == {(0, 0), (0, 1)}
    assert measure(mesh.points, mesh.boundaries["both"]) == pytest.approx(2)
    assert "*TIE" in mesh.notes[0]
    assert mesh.notes[1].endswith("defined: nowhere")


def test_the_middle_node_of_a_beam_is_dropped():
    mesh = deck("*Node\n1\n2, 1.\n3, 3.\n*Element, type=B32\n1, 1, 2, 3\n")
    assert mesh.points.ravel().tolist() == [0, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (RECTANGLE + "*Include, input=a.inp\n", "includes itself"),
        (RECTANGLE + "*Include, input=gone.inp\n", "gone.inp is missing"),
        (RECTANGLE + "*Elgen\n1, 5\n", r"\*ELGEN is not supported"),
        ("*System\n1., 0., 0.\n" + RECTANGLE, r"\*SYSTEM is not supported"),
        (RECTANGLE.replace("*Node", "*Node, system=C"), "Cartesian"),
        (RECTANGLE.replace("CPE4R", "U1"), "type U1"),
        (RECTANGLE.replace("3, 4\n", "3\n2, 1, 3, 4, 2\n"), "element 1 has too few nodes"),
        (RECTANGLE.replace("3, 4\n", "3, 5\n"), "node that is missing"),
        (PART.removesuffix("*End Part\n"), "truncated"),
        (PART + "*Instance, name=A, part=Other\n*End Instance\n", "Other is not defined"),
    ],
)
def test_refusals(content, message):
    with pytest.raises(ac.InputError, match=message):
        deck(content)
