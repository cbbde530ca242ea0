import dolfinx
import meshio
import numpy as np
import pytest
from PIL import Image
from scipy import stats

import dsac_fem as ac
from support.runs import coordinates, write_case

pytestmark = pytest.mark.usefixtures("on_any_cells")

MODEL = ac.AllenCahn(0.1)


def start(initial, domain=None, model=MODEL):
    sim = ac.Simulation(domain or ac.box([[0, 0], [2, 1]], 10), model, initial)
    return *coordinates(sim).T[:2], sim.phi.x.array


def test_random_data_is_uniform_and_follows_the_seed():
    domain = ac.box([[0, 0], [1, 1]], 60)
    first, again, other = (start(ac.Random(-0.5, 0.9, seed), domain)[2] for seed in (1, 1, 2))
    assert stats.kstest(first, stats.uniform(-0.5, 1.4).cdf).pvalue > 0.01
    assert np.array_equal(first, again)
    assert abs(np.corrcoef(first, other)[0, 1]) < 0.05


@pytest.mark.parametrize("name", ["a.png", "a.TIF", "a.bmp", "deep.png", "turned.png"])
def test_an_image_is_stretched_the_right_way_up(name):
    pixels = np.zeros((40, 20), np.uint16 if name == "deep.png" else np.uint8)
    pixels[:20, :10] = 4000 if name == "deep.png" else 200  # the upper left quarter
    exif = Image.Exif()
    if name == "turned.png":
        pixels, exif[0x0112] = pixels[::-1, ::-1], 3
    Image.fromarray(pixels).save(name, exif=exif)
    x, y, phi = start(ac.FromFile(name))
    clear = (np.abs(x - 1) > 0.1) & (np.abs(y - 0.5) > 0.05)
    assert phi[clear] == pytest.approx(np.where((x < 1) & (y > 0.5), 1, -1)[clear])
    assert np.ptp(
        start(ac.FromFile(name), model=ac.AllenCahn(0.1, mobility="1 - phi^2"))[2]
    ) == pytest.approx(1.8)
    assert start(ac.FromFile(name, range=(0.5, 0)))[2] == pytest.approx((1 - phi) / 4)


@pytest.mark.parametrize("name", ["a.vtu", "a.xdmf", "a.msh"])
def test_a_point_field_is_interpolated(name):
    points = np.array([[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0]], dtype=float)
    data = {"c": points[:, 0] / 4 - points[:, 1] / 2, "other": points[:, 0]}
    mesh = meshio.Mesh(points, [("quad", [[0, 1, 2, 3]])], data)
    mesh.write(name, **({"file_format": "gmsh22"} if name == "a.msh" else {}))
    x, y, phi = start(ac.FromFile(name, field="c"))
    assert phi == pytest.approx(x / 4 - y / 2)


def test_an_earlier_result():
    earlier = ac.Simulation(ac.box([[0, 0], [2, 1]], 10), MODEL, ac.Random(-1, 1))
    earlier.run(1, 0.5, observers=[ac.Results("out")])
    assert np.array_equal(start(ac.FromFile("out"))[2], earlier.phi.x.array)
    with pytest.raises(ac.InputError, match="it has: phi"):
        start(ac.FromFile("out/phi.pvd", field="c"))
    with pytest.raises(ac.InputError, match="does not cover"):
        start(ac.FromFile("out"), ac.box([[0, 0], [3, 1]], 4))


def test_a_dolfinx_function_on_the_same_mesh_or_another():
    domain = ac.box([[0, 0], [2, 1]], 7)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 2)))
    function.interpolate(lambda x: x[0] * x[1] / 2)
    for target in (domain, None):
        x, y, phi = start(function, target)
        assert phi == pytest.approx(x * y / 2)
    with pytest.raises(ac.InputError, match="initial"):
        start(function, ac.box([[0, 0], [3, 1]], 4))


def test_a_field_in_the_mesh_file_is_scaled_with_the_mesh():
    points = np.array([[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0]], dtype=float)
    meshio.Mesh(points, [("quad", [[0, 1, 2, 3]])], {"c": points[:, 0] - 1}).write("a.vtu")
    overrides = {"mesh.file": "a.vtu", "mesh.scale": 1e-9, "initial.file": "a.vtu", "time.end": 0}
    sim = ac.run_case(write_case(), overrides=overrides)
    assert (sim.last.min, sim.last.max) == (-1, 1)
