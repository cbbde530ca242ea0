import warnings

import coupled_heat
import laws
import numpy as np
import pytest
from PIL import Image
from scipy.integrate import solve_ivp
from scipy.spatial import KDTree

import dsac_fem as ac
from dsac_fem.mesh.discretisation import Discretisation
from dsac_fem.mesh.scattering import scattered
from support import ROOT, differences, processes, runs
from support.marks import full

TENSION = 2 * np.sqrt(2) / 3  # the energy of an interface, per length and per epsilon
RADIAL_8A = [0.015383, 0.09623]  # solid fractions at t = 100 and 200


def run(name, **overrides):
    keys = {
        "size": "mesh.size",
        "cells": "mesh.cells",
        "epsilon": "model.epsilon",
        "end": "time.end",
        "tolerance": "time.tolerance",
    }
    overrides = {keys[key]: value for key, value in overrides.items()}
    sim = ac.run_case(
        ROOT / "demos" / f"{name}.toml", output="out", overrides=overrides, overwrite=True
    )
    if sim.model.source is None:
        runs.assert_guarantees(runs.history("out"))
    return sim


def interface_length(sim):
    return sim.energy / (TENSION * sim.model.epsilon)


@pytest.mark.parametrize("name", [full(n) if n == "disk, M = 1" else n for n in laws.LAWS])
def test_thin_interfaces_follow_their_laws(name):
    measured, expected = laws.LAWS[name]()
    assert measured == pytest.approx(expected, rel=0.015)


@pytest.mark.full
@pytest.mark.parametrize("name", laws.ADAPTIVE_LAWS)
def test_the_laws_hold_on_an_adaptive_mesh(name):
    measured, expected = laws.ADAPTIVE_LAWS[name]()
    assert measured == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize(("cells", "expected"), [(128, 2.78e-3), full(256, 6.20e-4)])
def test_pfhub_7a(cells, expected):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ac.ResultWarning)
        sim = run("pfhub_7a", cells=[cells, cells // 2])
    assert runs.summary("out")["error_l2"] == pytest.approx(expected, rel=0.05)
    assert 0 <= sim.last.min <= sim.last.max <= 1


@pytest.mark.full
def test_pfhub_8b():
    """Against sharp disks around the same places, each as large as one nucleus on its own."""
    sim, times = run("pfhub_8b"), np.arange(1.0, 81)
    areas = differences.radial_integrals(
        initial=lambda r: (1 - np.tanh((r - 2.2) / np.sqrt(2))) / 2,
        slope=lambda u: 2 * u * (1 - u) * (1 - 2 * u) - 5 * np.sqrt(2) * u**2 * (1 - u) ** 2,
        radius=100,
        cells=2000,
        times=times,
    )
    centres = KDTree(scattered(25, 0, Discretisation(sim.domain))[:, :2], boxsize=500)
    distances = np.sort(centres.query(np.indices((500, 500)).reshape(2, -1).T)[0])
    disks = np.searchsorted(distances, np.sqrt(areas / np.pi)) / 500**2
    ours = np.interp(times, runs.history("out")["t"], runs.history("out")["mean"])
    exponents = []
    for solid in ours, disks:
        avrami = np.log10(-np.log(1 - solid))
        is_fitted = (avrami > -2) & (avrami < 0)
        exponents.append(np.polyfit(np.log10(times[is_fitted]), avrami[is_fitted], 1)[0])
    print(exponents, ours[19::20], disks[19::20])
    assert ours[19::20] == pytest.approx(disks[19::20], rel=0.03)
    assert exponents[0] == pytest.approx(exponents[1], abs=0.03)


@pytest.mark.full
def test_the_demo_of_a_map():
    processes.finish(processes.start(ROOT / "demos/from_a_map.py")).check_returncode()
    run = ac.load("results/from_a_map")
    runs.assert_guarantees(run.history, (0, 1))
    assert 130 < run.history["grains"][0] <= 150  # a few of its seeds are under 2° apart
    with Image.open("results/from_a_map/phi.gif") as film:
        assert film.n_frames == 31


def test_pfhub_8a():
    """Against the solid fractions of a converged radial solution."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", ac.ResultWarning)
        run("pfhub_8a")
    history = runs.history("out")
    assert list(runs.times("out")) == [0, 100, 200]
    fractions = np.interp([100, 200], history["t"], history["mean"]) / 4
    assert fractions == pytest.approx(RADIAL_8A, rel=0.02)


@pytest.mark.full
def test_the_radial_solution_of_pfhub_8a():
    solid = differences.radial_integrals(
        initial=lambda r: (1 - np.tanh((r - 5.05) / np.sqrt(2))) / 2,
        slope=lambda u: 2 * u * (1 - u) * (1 - 2 * u) - np.sqrt(2) * u**2 * (1 - u) ** 2,
        radius=50,
        cells=10_000,
        times=[100, 200],
    )
    assert solid / 100**2 == pytest.approx(RADIAL_8A, rel=1e-4)


@pytest.mark.full
def test_the_interface_rests_across_the_neck_of_the_dumbbell():
    sim = run("dumbbell", size=0.02, epsilon=0.03)
    assert interface_length(sim) == pytest.approx(0.2, rel=0.03)
    assert sim.last.mean == pytest.approx(0, abs=0.01)


def test_holes_pin_the_disk_in_the_plate():
    sim = run("perforated_plate", size=0.02, epsilon=0.02)
    # It spans the eight gaps between the holes of the two inner columns.
    assert interface_length(sim) == pytest.approx(6 * 0.11 + 2 * 0.26, rel=0.04)


@pytest.mark.full
def test_the_arc_in_the_l_shape_shrinks_by_three_quarters_of_a_disks_law():
    early, late = (
        laws.upper_phase(run("l_shape", size=0.015, epsilon=0.02, end=end)) for end in (40, 80)
    )
    assert (early - late) / 40 == pytest.approx(2 / 3 * 1.5 * np.pi * 0.02**2, rel=0.03)


def outline(index=-1):
    """The coordinates of the interface in a snapshot."""
    return runs.snapshot("out", index).contour([0], scalars="phi").points.T


def test_the_drop_on_the_wall_rests_as_a_cap_of_its_first_area():
    run("wetting", cells=[96, 32], tolerance=1e-2)
    x, y, _ = outline()
    assert np.degrees(2 * np.arctan(y.max() / x.max())) == pytest.approx(60, abs=1)
    radius = 0.35 * np.sqrt(np.pi / 2 / (np.pi / 3 - np.sqrt(3) / 4))
    assert y.max() == pytest.approx(radius / 2, rel=0.02)


@pytest.mark.usefixtures("on_any_cells")
def test_the_bridge_carries_the_same_force_at_its_neck_and_its_ends():
    """Tension less pressure, with the multiplier as the pressure."""
    sim = run("bridge", cells=[27, 27, 12], epsilon=0.03, end=100)
    x, y, z = outline()
    neck, end = (np.hypot(x, y)[np.isclose(abs(z), height)].mean() for height in (0, 0.2))
    curvature = sim.last.multiplier / (TENSION * 0.03)
    assert end * np.sin(np.pi / 4) - curvature * end**2 / 2 == pytest.approx(
        neck - curvature * neck**2 / 2, rel=0.03
    )


def test_the_front_has_the_speed_of_each_material():
    """A front that meets both sides squarely sweeps its length times a flat front's speed."""
    run("two_materials", size=0.02, epsilon=0.03, end=170)
    history = runs.history("out")
    rates = np.gradient(0.75 * history["fraction"], history["t"])
    last = runs.snapshot("out").contour([0], scalars="phi").compute_cell_sizes()["Length"].sum()
    speed = 0.03 * 0.3 / TENSION
    assert np.interp([20, 168], history["t"], rates) == pytest.approx(
        [0.5 * speed, last * speed / 3], rel=0.03
    )


def test_the_nucleus_on_the_wall_grows_and_the_free_one_vanishes():
    """The cap's radius follows dR/dt = epsilon^2 (1/0.2 - 1/R) while its angle holds."""
    run("nucleation", cells=[100, 50], epsilon=0.018, end=100, tolerance=1e-2)
    assert outline(0)[1].max() > 0.45
    radius = solve_ivp(lambda t, r: 0.018**2 * (5 - 1 / r), (0, 100), [0.25], rtol=1e-6).y[0, -1]
    assert outline()[1].max() - 0.125 == pytest.approx(radius - 0.25, rel=0.15)


def test_the_case_in_si_units_has_the_figures_that_it_was_given():
    report = ac.check(ROOT / "demos/si_units.toml")
    keys = "interface_energy", "interface_width", "speed_per_curvature"
    assert [report[key] for key in keys] == pytest.approx([0.5, 50e-9, 5e-15], rel=1e-4, abs=0)
    run("si_units")
    history = runs.history("out")
    early, late = np.interp([2, 10], history["t"], history["fraction"]) * 1e-12
    assert (early - late) / 8 == pytest.approx(2 * np.pi * 5e-15, rel=0.02, abs=0)


@pytest.mark.parametrize(
    ("name", "size", "area"),
    [
        ("starter", 0.04, 1.5 - np.pi * 0.2**2),
        ("gear", 0.02, None),
        ("torus", 0.1, 4 * np.pi**2 * 0.4),
    ],
)
def test_coarsening_ends_with_the_energy_of_its_interfaces(name, size, area):
    sim = run(name, size=size, epsilon=size, end=15)
    contour = runs.snapshot("out").contour([0]).compute_cell_sizes()["Length"].sum()
    assert interface_length(sim) == pytest.approx(contour, rel=0.15)
    assert area is None or runs.summary("out")["measure"] == pytest.approx(area, rel=0.01)


@pytest.mark.usefixtures("on_any_cells")
def test_the_ring_in_the_block_has_the_energy_of_its_interface():
    sim = run("bored_block", size=0.045, epsilon=0.04, end=4)
    assert interface_length(sim) == pytest.approx(runs.snapshot("out").contour([0]).area, rel=0.25)
    assert runs.summary("out")["measure"] == pytest.approx(0.5 * (1 - np.pi * 0.18**2), rel=0.01)


@pytest.mark.full
def test_the_coupled_problem_conserves_enthalpy():
    steps, enthalpies = zip(*coupled_heat.melt(size=0.017, end=10, output="out"), strict=True)
    assert np.ptp(enthalpies) < 1e-9
    assert all(-1 <= step.min <= step.max <= 1 for step in steps)
    last = runs.snapshot("out")
    warm, cold = (np.sum(last["phi"][side * last.points[:, 0] > 0] > 0) for side in (-1, 1))
    assert warm < cold / 2


@pytest.mark.full
def test_the_demos_of_grains():
    def grown(name):
        ac.run_case(ROOT / "demos" / f"{name}.toml", overrides={"time.tolerance": 1e-2})
        run = ac.load(f"results/{name}")
        runs.assert_guarantees(run.history, (0, 1))
        return run, run.grains()

    run, last = grown("grains_2d")
    late = run.history["t"] > 200
    assert np.corrcoef(run.history["t"][late], 1 / run.history["grains"][late])[0, 1] > 0.99
    assert last["neighbours"].mean() == 6
    run, _ = grown("grains_3d")
    assert run.grains(100)["neighbours"].mean() == pytest.approx(13.8, abs=1.5)
    _, last = grown("abnormal_growth")
    assert last["size"][last["grain"] <= 3].sum() > 0.6 * 384**2
    _, last = grown("annealed_bracket")
    assert last["size"][last["x"] > 30e-6].mean() > 1.5 * last["size"][last["x"] < 16e-6].mean()
