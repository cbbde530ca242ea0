"""Stacks, arrays and cell data. The shapes are lopsided, so that swapped axes show."""

from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista
from PIL import Image

import dsac_fem as ac
from support.processes import script
from support.runs import coordinates, write_case

pytestmark = pytest.mark.usefixtures("on_any_cells", "in_this_process")

MODEL = ac.AllenCahn(0.1)
SOLID, SQUARE = [[0, 0, 0], [1, 1, 1]], [[0, 0], [1, 1]]


def start(initial, corners=SOLID, cells=8):
    sim = ac.Simulation(ac.box(corners, cells), MODEL, initial)
    return *coordinates(sim).T.round(12), sim.phi.x.array.copy()


def save_stack(name, pages, **options):
    first, *rest = map(Image.fromarray, pages)
    first.save(name, save_all=True, append_images=rest, **options)
    return Path(name)


def mean(initial, corners, cells):
    sim = ac.Simulation(ac.box(corners, cells), MODEL, initial)
    x = coordinates(sim)[:, : len(corners[0])]
    return np.average(sim.phi.x.array, weights=np.where(np.isclose(x % 1, 0), 0.5, 1).prod(axis=1))


def test_a_stack_holds_a_ball():
    ball = (((np.indices((16, 16, 16)) + 0.5) / 16 - 0.5) ** 2).sum(axis=0) < 0.35**2
    stack = save_stack("ball.tif", ball.astype(np.uint8) * 255)
    assert mean(stack, SOLID, 16) == pytest.approx(2 * ball.mean() - 1)
    with pytest.raises(ac.InputError, match=r"16 pages.*flat"):
        start(stack, SQUARE)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("a.tif", "u1"), ("a.tif", "u2"), ("a.tif", "f4"), ("a.gif", "u1"), ("a.png", "u1")],
)
def test_the_axes_of_a_stack(name, kind):
    page, row, column = np.indices((4, 5, 6))
    top = {"u1": 1, "u2": 400, "f4": 1e-3}[kind]
    stack = save_stack(name, (top * (30 * page + 7 * row + 2 * column)).astype(kind))
    x, y, z, phi = start(stack)
    level = (
        30 * (4 * z - 0.5).clip(0, 3) + 7 * (4.5 - 5 * y).clip(0, 4) + 2 * (6 * x - 0.5).clip(0, 5)
    )
    assert phi == pytest.approx(level / 64 - 1, abs=1e-6)


def test_pages_that_are_no_stack():
    with pytest.raises(ac.InputError, match="differ in size"):
        start(save_stack("a.tif", [np.eye(n, dtype="u1") for n in (4, 3)]))
    hyper = save_stack("b.tif", np.ones((4, 2, 2), "u1"), description="channels=2\nslices=2")
    with pytest.raises(ac.InputError, match="hyperstack"):
        start(hyper)


@pytest.mark.parametrize(("ink", "sign"), [(255, 1), (0, -1)])
@pytest.mark.parametrize("hidden", [0, 255])
def test_a_shape_on_a_clear_ground(ink, sign, hidden):
    pixels = np.full((32, 32, 4), [hidden] * 3 + [0], np.uint8)
    pixels[:, 16:] = [ink] * 3 + [255]
    Image.fromarray(pixels).save("a.png")
    x, _, _, phi = start(Path("a.png"), SQUARE)
    assert phi == pytest.approx(sign * np.sign(x - 0.5))


@pytest.mark.parametrize(
    "frame", [[[1, 0, 0], [0, 0, 1]], [[0, 1, 0], [0, 0, 1]], [[0.6, 0.8, 0], [0, 0, 1]]]
)
def test_an_array_or_image_lies_in_the_plane_of_the_mesh(frame):
    flat = np.array([[0, 0], [2, 0], [2, 1], [0, 1]])
    meshio.Mesh(flat @ np.array(frame, float) + 3, [("quad", [[0, 1, 2, 3]])]).write("a.vtu")
    domain, pixels = ac.read_mesh("a.vtu"), np.array([[0, 50], [100, 200]], np.uint8)
    Image.fromarray(pixels).save("a.png")
    for initial in (Path("a.png"), pixels[::-1] / 100 - 1):
        sim = ac.Simulation(domain, MODEL, initial)
        u, v = np.rint(np.array(frame) @ (coordinates(sim) - 3).T).astype(int)
        assert sim.phi.x.array == pytest.approx(pixels[1 - v, u // 2] / 100 - 1)


def test_the_axes_of_an_array():
    z, y, x = np.meshgrid(*(np.linspace(0, 1, n) for n in (3, 4, 6)), indexing="ij")
    np.save("a.npy", array := x / 2 + y / 4 - z)
    for initial in (array, np.asfortranarray(array), Path("a.npy")):
        x, y, z, phi = start(initial)
        assert phi == pytest.approx(x / 2 + y / 4 - z)
    assert start(ac.FromFile("a.npy", range=(0, 0.875)))[3] == pytest.approx((phi + 1) / 2)
    np.save("a.npy", np.tile(np.linspace(-0.5, 0.5, 33), (33, 1)))
    x, _, _, phi = start(Path("a.npy"), SQUARE, 32)
    assert phi == pytest.approx(x - 0.5)
    x, _, _, phi = start(np.arange(8) > 1, [[0], [1]])
    assert phi == pytest.approx(np.sign(x - 0.25))


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros(81), "Function"),
        (np.zeros((2, 2), complex), "real numbers"),
        (np.array([[0, np.nan]]), r"index \[0, 1\]"),
        (np.zeros((4, 4, 3)), "flat"),
    ],
)
def test_bad_arrays(array, message):
    with pytest.raises(ac.InputError, match=message):
        start(array, SQUARE)


def phases():
    voxels = pyvista.ImageData(dimensions=(5, 3, 9), spacing=(0.25, 0.5, 0.125))
    x, y, z = voxels.cell_centers().points.T
    voxels.cell_data["Phases"] = (1 + (x > 0.25) + 2 * (y > 0.5) + 5 * (z > 0.75)).astype("i4")
    return voxels


@pytest.mark.parametrize("name", ["a.vti", "a.vtk", "a.vtu", "a.xdmf"])
def test_cell_data(name):
    if name == "a.xdmf":
        pyvista.save_meshio(name, phases().cast_to_unstructured_grid())
    else:
        casts = {"a.vtk": "cast_to_rectilinear_grid", "a.vtu": "cast_to_unstructured_grid"}
        getattr(phases(), casts.get(name, "copy"))().save(name)
    x, y, z, phi = start(ac.FromFile(name, range=(-0.8, 0.8), scale=2), 2 * np.array(SOLID))
    assert phi == pytest.approx((np.sign(x - 0.5) + 2 * np.sign(y - 1) + 5 * np.sign(z - 1.5)) / 10)


def test_cell_data_that_does_not_fit():
    phases().save("a.vti")
    with pytest.raises(ac.InputError, match="with range"):
        start(Path("a.vti"))
    with pytest.raises(ac.InputError, match="it has: Phases"):
        start(ac.FromFile("a.vti", field="phase"))
    with pytest.raises(ac.InputError, match="does not cover"):
        start(ac.FromFile("a.vti", range=(0, 1), scale=0.1))


@pytest.mark.parametrize("binary", [False, True])
def test_truncated_cell_data(binary):
    phases().save(path := Path("a.vtk"), binary=binary)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ac.InputError, match="truncated"):
        start(ac.FromFile(path, range=(0, 1)))


def test_a_series_of_cell_data_gives_its_last_state():
    with meshio.xdmf.TimeSeriesWriter("a.xdmf") as series:
        series.write_points_cells(np.array([[0.0, 0], [2, 0], [0, 2]]), [("triangle", [[0, 1, 2]])])
        for t in (0.1, 0.5):
            series.write_data(t, cell_data={"c": [np.array([t])]})
    assert start(Path("a.xdmf"), SQUARE)[3] == pytest.approx(0.5)


def test_constant_data_gets_a_warning():
    Image.new("RGBA", (4, 4)).save("a.png")
    for initial in (Path("a.png"), np.ones((3, 3))):
        with pytest.warns(ac.ResultWarning, match="is 1 everywhere"):
            start(initial, SQUARE)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"initial.file": "a.csv"}, r"unknown format '.csv'.*\.npy"),
        ({"time.end": "T"}, "choose from epsilon, pi$"),
        ({"model.epsilon": "h"}, "choose from x, y, z, pi$"),
        ({"model.potential": "u"}, "choose from x, y, z, t, phi, epsilon, pi$"),
        ({"model.potential": "-phi^2"}, "potential: does not keep.*no well"),
        ({"model.potential": "log(phi)"}, r"potential: .*must be smooth on \[-1, 1\]"),
    ],
)
def test_messages_name_the_cause(overrides, message):
    Path("a.csv").write_text("0,1\n")
    with pytest.raises(ac.InputError, match=message):
        ac.run_case(write_case(), overrides=overrides)


@pytest.mark.full
def test_two_ranks():
    phases().save("a.vti")
    phases().cast_to_unstructured_grid().save("a.vtu")
    save_stack("a.tif", np.arange(4, dtype="u1")[:, None, None] * np.ones((2, 3), "u1"))
    code = """
        import numpy as np, pytest, dsac_fem as ac
        domain, model = ac.box([[0, 0, 0], [1, 1, 1]], 8), ac.AllenCahn(0.1)
        def steps(x, y, z):
            return (np.sign(x - 0.25) + 2 * np.sign(y - 0.5) + 5 * np.sign(z - 0.75)) / 8
        for initial, right in [
            (ac.FromFile("a.vti", range=(-1, 1)), steps),
            (ac.FromFile("a.vtu", range=(-1, 1)), steps),
            (ac.FromFile("a.tif", range=(0, 0.75)), lambda x, y, z: (z - 0.125).clip(0, 0.75)),
            (np.array([[0, 0.5], [0.25, 0.75]]), lambda x, y, z: x / 2 + y / 4),
        ]:
            phi = ac.Simulation(domain, model, initial).phi
            x = phi.function_space.tabulate_dof_coordinates().round(12)
            assert np.allclose(phi.x.array, right(*x.T))
        with pytest.raises(ac.InputError, match="differs between ranks"):
            ac.Simulation(domain, model, np.eye(2) * domain.mesh.comm.rank)
    """
    script(code, ranks=2)
