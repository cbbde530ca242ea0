"""Each format comes back with the grains, the phases and the misorientations of the run."""

import itertools

import h5py
import numpy as np
import pytest
import pyvista

import dsac_fem as ac
from dsac_fem.crystals.symmetry import GROUPS
from support import maps, processes, runs

pytestmark = pytest.mark.usefixtures("in_this_process")
ANGLES = maps.random_angles(9)
IDS = maps.cells_of((30, 40), [1, 2, 3, 4], 2)
ENDINGS = ".vti", ".dream3d", ".ang", ".ctf"


def results(domain, model, initial=None, end=0, **options):
    sim = ac.Simulation(domain, model, initial, **options)
    sim.run(end, observers=[ac.Results("out", overwrite=True)])
    return sim


def assert_as_in_the_run(found, given, sim):
    """`given` are the ids that the run began with. A scan has none, so its own may differ."""
    labels = found.map.labels if found.void is None else np.where(found.void, -1, found.map.labels)
    ours = sim._stepper._parts.boundaries.properties.appearance.orientations
    ids = np.array([np.median(labels[given == k]) for k in ours.ids], int)
    assert np.mean(labels == np.append(ids, -1)[np.searchsorted(ours.ids, given % 99)]) > 0.99
    theirs = found.map.orientations.of(ids)
    pairs = np.transpose([*itertools.combinations(range(len(ids)), 2)])
    assert theirs.misorientations(*pairs) == pytest.approx(ours.misorientations(*pairs), abs=1e-3)
    return ours, theirs


def test_a_scan_with_two_phases_and_a_pore():
    ids = IDS.copy()
    ids[8:22, 12:26] = 0
    maps.ctf(ids, ANGLES, 0.5, groups=(11, 9), phases=np.array([0, 1, 2, 1, 2]))
    sim = results(ac.read_mesh("map.ctf", size=0.5), ac.Grains())
    for ending in ENDINGS:
        found = maps.read(ac.export("out", f"grains{ending}"))
        ours, theirs = assert_as_in_the_run(found, np.where(ids, ids, -1), sim)
        assert (theirs.phases.tolist(), theirs.groups) == (ours.phases.tolist(), ours.groups)
        assert abs((theirs.quaternions * ours.quaternions).sum(axis=1)) == pytest.approx(1)
        assert theirs.ids.tolist() == [1, 2, 3, 4] or ending in (".ang", ".ctf")
    found = maps.read("grains.vti").map
    assert found.sites.corners[1] == pytest.approx([20e-6, 15e-6])
    assert (found.unit, maps.read("grains.dream3d").map.unit) == ("m", "µm")
    materials = pyvista.read("grains.vti").cell_data
    assert (list(materials), np.unique(materials["material"]).tolist()) == (
        ["material"],
        [*range(5)],
    )
    assert np.mean(np.load(ac.export("out", "grains.npy")).clip(0) == ids) > 0.99


@pytest.mark.parametrize("group", GROUPS)
def test_every_symmetry(group):
    table = dict(zip(("phi1", "Phi", "phi2"), ANGLES[:4].T, strict=True), grain=[0, 1, 2, 3])
    model = ac.Grains(symmetry=group, table=table | {"phase": [0] * 4})
    sim = results(ac.box([[0, 0], [40, 30]], [40, 30]), model, IDS - 1)
    for ending in ENDINGS[group != "m-3m" :]:
        assert_as_in_the_run(maps.read(ac.export("out", f"grains{ending}")), IDS - 1, sim)


def test_an_adaptive_solid_in_si_units_on_two_ranks():
    case = (
        "mesh = { box = [[0, 0, 0], [8e-6, 6e-6, 4e-6]], cells = [8, 6, 4] }\nrefine.levels = 1\n"
    )
    case += 'grains.symmetry = "cubic"\ninitial.voronoi = 3\ntime.end = 0'
    processes.cli("run", runs.write_case(case), "--output", "out", ranks=2)
    code = """
        import runpy, sys
        sys.modules.update(mpi4py=None, dolfinx=None, petsc4py=None, ufl=None)
        runpy.run_module("dsac_fem", run_name="__main__")
    """
    flags = "--size", "2.5e-7", "--time", "0"
    processes.script(code, "export", "out", "new/grains.CTF", *flags, is_warm=False)
    sizes = np.sort(ac.load("out").grains()["size"])
    for path in "new/grains.CTF", ac.export("out", "grains.dream3d", size=2.5e-7):
        found = maps.read(path).map
        assert found.sites.corners[1] == pytest.approx([8, 6, 4])
        counts = np.sort(np.unique(found.labels, return_counts=True)[1])
        assert counts * 2.5e-7**3 == pytest.approx(sizes, rel=0.03, abs=0)
    with h5py.File("grains.dream3d") as file:
        assert file["DataContainers/Grains/CellData/EulerAngles"].shape == (16, 24, 32, 3)
    with pytest.raises(ac.InputError, match=r"an \.ang file is flat"):
        ac.export("out", "grains.ang")


def test_a_disk_a_sphere_and_a_line(domains):
    results(domains["disk"], ac.Grains(), "7 + (x > 0.3)")
    labels = np.load(ac.export("out", "a.npy", size=0.02))
    y, x = 0.02 * np.indices(labels.shape) - 0.99
    assert np.mean(labels == np.where(np.hypot(x, y) > 1, -1, 7 + (x > 0.3))) > 0.99
    results(domains["sphere"], ac.Grains(), "1 + (z > 0)")
    labels = np.load(ac.export("out", "a.npy", size=0.1))
    z, y, x = 0.1 * np.indices(labels.shape) - 0.95
    assert abs(np.sqrt(x**2 + y**2 + z**2) - 1)[labels > 0].max() < 0.08
    assert (labels == 1).sum() == pytest.approx(2 * np.pi / 0.01, rel=0.1)
    results(ac.box([[0], [20]], 20), ac.Grains(), "1 + (x > 10.3)")
    assert (np.load(ac.export("out", "a.npy", size=0.1)) == 1).sum() == pytest.approx(103, abs=1)


def test_what_cannot_be_exported():
    results(ac.box([[0, 0], [20, 20]], 20), ac.Grains(), ac.Voronoi(2))
    with pytest.warns(ac.ResultWarning, match="names no unit, so .* in µm"):
        assert maps.read(ac.export("out", "a.dream3d")).map.labels.shape == (20, 20)
    for name, given, message in (
        ("a.ang", {}, "needs orientations"),
        ("a.vtk", {}, r"cannot write a\.vtk; .*\.vti"),
        ("a.vti", {"time": 3}, "t = 0"),
        ("a.vti", {"size": 1e-5}, "size: would give 4e\\+12 voxels"),
    ):
        with pytest.raises(ac.InputError, match=message):
            ac.export("out", name, **given)
    results(ac.box([[0], [1]], 4), ac.AllenCahn(1), 0)
    with pytest.raises(ac.InputError, match="holds no grains"):
        ac.export("out", "a.vti")
