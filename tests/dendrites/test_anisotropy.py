"""Anisotropy against exact laws and a slow implementation."""

from mpi4py import MPI

import dendrite_laws
import numpy as np
import pytest

import dsac_fem as ac
from dsac_fem.formula import kernel
from dsac_fem.mesh.building import create_mesh
from dsac_fem.models.allen_cahn.edges import Correction
from dsac_fem.models.allen_cahn.medium import Medium
from support.dendrites import Slow
from support.marks import full
from support.runs import assert_guarantees, coordinates, recorded

pytestmark = pytest.mark.usefixtures("on_any_cells")

FINE = ac.Tolerance(1e-5)


def double_well(phi):
    return (1 - phi**2) ** 2 / 4


@pytest.mark.parametrize("dimension", [2, 3])
def test_an_elliptic_one_is_the_isotropic_run_on_a_mapped_mesh(dimension):
    plain = ac.box([[0] * dimension, [8] * dimension], (14, 7)[dimension - 2]).mesh
    root = np.array([[1.3, 0.2, -0.1], [0.2, 0.8, 0.3], [-0.1, 0.3, 1.1]])[:dimension, :dimension]
    points, cells = plain.geometry.x[:, :dimension], plain.geometry.dofmaps[0].astype(np.int64)
    rows = (" + ".join(f"{a} * n{x}" for a, x in zip(row, "xyz", strict=False)) for row in root)
    anisotropy = "sqrt(" + " + ".join(f"({row})^2" for row in rows) + ")"
    found = []
    for matrix, given in (np.eye(dimension), None), (root, anisotropy):

        def initial(x, matrix=matrix):
            return np.tanh(5 - np.linalg.norm(np.linalg.solve(matrix, x[:dimension]), axis=0))

        mesh = create_mesh(MPI.COMM_SELF, points @ matrix, cells)
        sim = ac.Simulation(
            mesh, ac.AllenCahn(1, anisotropy=given), initial, scheme=ac.DsCN(space="paper")
        )
        sim.run(2, ac.Tolerance(1e-4))
        order = np.lexsort(np.linalg.solve(matrix, coordinates(sim).T[:dimension]).round(6))
        found.append((sim.phi.x.array[order], sim.energy / np.linalg.det(matrix)))
    assert np.abs(found[0][0] - found[1][0]).max() < 1e-4
    assert found[0][1] == pytest.approx(found[1][1], rel=1e-4)


@pytest.mark.parametrize("is_compiled", [False, True])
def test_a_lopsided_one_with_a_region_of_its_own(monkeypatch, is_compiled):
    """With no symmetry, the sign of the normal and of θ show."""
    monkeypatch.setattr(kernel, "WORTH_COMPILING", 0 if is_compiled else 10**9)
    box = ac.box([[-6, -6], [6, 6]], 12)
    domain = ac.Domain(box.mesh, regions={"right": lambda x: x[0] > -0.01})
    model = ac.AllenCahn(
        1.2,
        anisotropy="1 + 0.2 * cos(theta) + 0.04 * sin(1 - 3 * theta)",
        mobility="exp(sin(theta) / 3)",
        regions={"right": ac.Region(anisotropy="anisotropy * (1.1 + 0.1 * nx * ny)")},
    )

    def anisotropy(n, x):
        cos, sin = 4 * n[0] ** 3 - 3 * n[0], 3 * n[1] - 4 * n[1] ** 3
        common = 1 + 0.2 * n[0] + 0.04 * (np.sin(1) * cos - np.cos(1) * sin)
        return common * np.where(x[0] > 0, 1.1 + 0.1 * n[0] * n[1], 1)

    initial = "tanh((4 - sqrt((x - 0.3)^2 + (y - 0.2)^2)) / 2)"
    sim = ac.Simulation(domain, model, initial)
    slow = Slow(sim.phi.function_space, 1.2, double_well, anisotropy, lambda n: np.exp(-n[1] / 3))
    assert sim.energy == pytest.approx(slow.energy(sim.phi.x.array), rel=1e-8)
    (expected,) = slow.run([sim.phi.x.array], 1)
    sim.run(1, FINE)
    assert np.abs(sim.phi.x.array - expected).max() < 5e-5

    # β comes from a quadrature. With its exact value, the energies agree to rounding.
    monkeypatch.setattr(Medium, "correction", lambda *_: Correction(35 / 360, 1.0))
    sim = ac.Simulation(domain, model, initial)
    assert sim.energy == pytest.approx(slow.energy(sim.phi.x.array), rel=1e-13)


def test_where_phi_is_uniform_the_mobility_is_its_mean_over_directions():
    found = []
    for mobility in "3 * nx^2 * (2 - phi) * (1 + phi * ny^2)", "1.5 * (2 - phi) * (1 + phi / 2)":
        sim = ac.Simulation(ac.box([[0, 0], [1, 1]], 2), ac.AllenCahn(1, mobility=mobility), 0.2)
        found.append(sim.run(0.5, 0.05).mean)
    assert found[0] == pytest.approx(found[1], abs=1e-6)
    assert found[0] > 0.5


def test_the_wulff_shape_against_the_mesh():
    found, expected = dendrite_laws.wulff(radius=10, spacing=0.7)
    assert found == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("cells", [44, full(88)])
def test_too_strong_a_one_gets_the_corners_of_wulffs_construction(cells):
    """A corner lies at 1.31 times the diagonal, not at the formula's 1.67. The mesh blunts it."""
    model = ac.AllenCahn(1, anisotropy="1 + 0.25 * cos(4 * theta)", conserve="volume")
    with pytest.warns(ac.ResultWarning, match="regularised.*4 corners") as caught:
        sim = ac.Simulation(ac.box([[0, 0], [22, 22]], cells), model, dendrite_laws.seed(12))
        assert_guarantees(recorded(sim, 200, ac.Tolerance(0.03)))
    assert len(caught) == 1
    angles = np.linspace(0, np.pi / 4, 10001)
    expected = ((1 + 0.25 * np.cos(4 * angles)) / np.cos(angles)).min() / 0.75
    x = coordinates(sim)
    on = np.flatnonzero(abs(x[:, 0] - x[:, 1]) < 1e-9)
    on = on[np.argsort(sim.phi.x.array[on])]
    diagonal = np.interp(0, sim.phi.x.array[on], np.sqrt(2) * x[on, 0])
    assert dendrite_laws.tip(sim) == pytest.approx(expected * diagonal, abs=1.2 * 22 / cells)


def test_the_hull_has_the_energy_of_the_two_facets_that_replace_a_direction():
    formula = "1 + 0.04 * cos(6 * theta)"  # Kobayashi's
    model = ac.AllenCahn(1, anisotropy=formula, potential=0, bounds=(-2, 2))
    angles = np.linspace(0, np.pi / 6, 10**5)
    given = 1 + 0.04 * np.cos(6 * angles)
    for angle, a in (0.05, (given / np.cos(angles)).min() * np.cos(0.05)), (angles[-1], given[-1]):
        initial = f"-x * cos({angle}) - y * sin({angle})"
        sim = ac.Simulation(ac.box([[0, 0], [1, 1]], 1), model, initial)
        assert sim.energy == pytest.approx(a**2 / 2, rel=1e-9)


def test_a_contact_angle_is_right_on_a_wall_that_the_anisotropy_does_not_touch():
    box = ac.box([[0, 0], [1, 1]], 8)
    sides = {name: box.facets(name) for name in ("xmin", "ymin")}
    domain = ac.Domain(box.mesh, sides, regions={"top": lambda x: x[1] > 0.87})

    def energy(side, anisotropy):
        regions = {"top": ac.Region(anisotropy=anisotropy)}
        model = ac.AllenCahn(0.1, boundaries={side: ac.ContactAngle(60)}, regions=regions)
        return ac.Simulation(domain, model, "max(-1, 1 - 4 * y - x)").energy

    assert energy("ymin", "1 + nx^2 / 5") == pytest.approx(energy("ymin", None), rel=1e-13)
    with pytest.raises(
        ac.InputError, match=r"xmin\.contact_angle: cannot be given beside an aniso"
    ):
        energy("xmin", "1 + nx^2 / 5")
