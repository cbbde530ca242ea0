"""Misorientation, segmentation and colours."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import dsac_fem as ac
from dsac_fem.analysis.history import misorientations
from dsac_fem.analysis.pole_figure import colours_of
from dsac_fem.crystals.orientations import Orientations, from_euler
from dsac_fem.crystals.symmetry import GROUPS, laue_group
from dsac_fem.models.grains.texture import random_orientations
from support import ROOT, maps

pytestmark = pytest.mark.usefixtures("in_this_process")
X2, Y2, Z2 = (np.diag(2.0 * np.eye(3)[axis] - 1) for axis in range(3))
Z3, Z4, Z6 = (maps.bunge([360 / order, 0, 0]) for order in (3, 4, 6))
DIAGONAL = np.roll(np.eye(3), 1, axis=0)
GENERATORS = {
    "-1": [], "2/m": [Y2], "112/m": [Z2], "2/m11": [X2], "mmm": [X2, Z2], "4/m": [Z4],
    "4/mmm": [Z4, X2], "-3": [Z3], "-3m": [Z3, X2], "6/m": [Z6], "6/mmm": [Z6, X2],
    "m-3": [Z2, DIAGONAL], "m-3m": [Z4, DIAGONAL],
}  # fmt: skip
TWINS = ROOT.parent / "shared" / "grains" / "twins.ctf"


def elements(group):
    found = [np.eye(3)]
    for known in found:
        for generator in GENERATORS[group]:
            if not any(np.allclose(known @ generator, other) for other in found):
                found.append(known @ generator)
    return np.array(found)


def slow_angle(first, second, symmetries):
    traces = np.trace(symmetries @ maps.bunge(first) @ maps.bunge(second).T, axis1=1, axis2=2)
    return np.degrees(np.arccos(min((traces.max() - 1) / 2, 1)))


def listed(angles, group):
    return Orientations.listed(np.arange(len(angles)), from_euler(angles), group=group)


def equivalent(angles, symmetry):
    g = symmetry @ maps.bunge(angles)
    first, third = np.arctan2(g[2, 0], -g[2, 1]), np.arctan2(g[0, 2], g[1, 2])
    return np.degrees([first, np.arccos(g[2, 2]), third])


@pytest.mark.parametrize("group", GROUPS)
def test_every_group_against_its_matrices(group):
    angles, symmetries = maps.random_angles(40), elements(group)
    found = listed(angles, group).misorientations(np.arange(20), np.arange(20, 40))
    pairs = zip(angles[:20], angles[20:], strict=True)
    assert found == pytest.approx([slow_angle(*pair, symmetries) for pair in pairs], abs=1e-8)
    twins = [equivalent(row, symmetries[k % len(symmetries)]) for k, row in enumerate(angles)]
    colours = colours_of(listed(angles, group))
    assert colours_of(listed(twins, group)) == pytest.approx(colours, abs=1e-6)
    assert np.ptp(colours, axis=0).min() > 0.5


def test_the_textbook_values():
    ids = np.arange(60_000)
    for group, mean, most in (("m-3m", 40.7, 62.8), ("6/mmm", None, 93.85), ("-1", 126.5, 180)):
        found = random_orientations(ids, 1).with_symmetry(group)
        angles = found.misorientations(ids[::2], ids[1::2])
        assert most - 1 < angles.max() <= most
        assert mean is None or angles.mean() == pytest.approx(mean, rel=4e-3)
    along_111 = np.degrees(np.arccos(3**-0.5))
    twin = listed([[10, along_111, 45], [70, along_111, 45]], "m-3m")
    assert twin.misorientations(np.array([0]), np.array([1])) == pytest.approx(60)
    cubic = colours_of(listed([[5, 0, 0], [5, 45, 0], [5, along_111, 45]], "m-3m"))
    hexagonal = colours_of(listed([[5, 0, 0], [5, 90, 90], [5, 90, 0]], "6/mmm"))
    assert np.array([cubic, hexagonal]) == pytest.approx(np.array([np.eye(3)] * 2), abs=1e-3)


def test_names_of_groups():
    names = "Cubic", "m3̅m", " 6/MMM", "−3m", "none"
    assert [*map(laue_group, names)] == ["m-3m", "m-3m", "6/mmm", "-3m", "-1"]
    with pytest.raises(ac.InputError, match="symmetry: unknown symmetry 'bcc'"):
        ac.Grains(symmetry="bcc")


@pytest.mark.parametrize(
    ("turn", "symmetry", "factor"),
    [(95, "cubic", (1 + np.log(3)) / 3), (95, "none", 1), (0, "hexagonal", 0)],
)
def test_a_boundary_moves_by_the_misorientation_in_the_table(turn, symmetry, factor):
    table = {"grain": [2, 1], "phi1": [20, 20], "PHI": [30, 30], "phi2": [turn + 7, 7]}
    terms = {"relative_mobility": "read_shockley(misorientation, 15)", "stored_energy": "0.1 * i"}
    model = ac.Grains(2, **terms, table=table, symmetry=symmetry)
    sim = ac.Simulation(ac.box([[0], [40]], 160), model, "1 + (x > 10)")
    sim.run(100)
    assert sim.tables()["grains"]["size"][0] - 10 == pytest.approx(10 * factor, rel=0.01, abs=0.01)


def test_misorientation_needs_orientations_and_a_symmetry():
    box, given = ac.box([[0], [40]], 40), {"relative_mobility": "misorientation / 60"}
    with pytest.raises(ac.InputError, match="relative_mobility: misorientation needs orientations"):
        ac.Simulation(box, ac.Grains(**given), "1 + (x > 20)")
    with pytest.raises(ac.InputError, match="lacks the column Phi"):
        ac.Simulation(box, ac.Grains(**given, table={"grain": [1], "phi1": [0]}), ac.Voronoi(1))
    with pytest.warns(ac.ResultWarning, match="takes the crystals to be cubic"):
        ac.Simulation(box, ac.Grains(**given), ac.Voronoi(2))
    with pytest.raises(ac.InputError, match=r"stored_energy: may depend on i, .* uses 'misori"):
        ac.Grains(stored_energy="misorientation")
    own = ac.Formula("misorientation * read_shockley", {"misorientation": 2, "read_shockley": 0.5})
    sim = ac.Simulation(box, ac.Grains(relative_energy=own), "1 + (x > 20)")
    assert sim.energy == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_segmentation_against_a_flood_fill(seed):
    """Every pixel has noise, and any of its equivalent orientations. Some are lost or wild."""
    rng, group, number = np.random.default_rng(seed), *(("m-3m", 11), ("6/mmm", 9))[seed % 2]
    truth, symmetries = maps.cells_of((14, 17), range(5), seed), elements(group)
    means = maps.random_angles(5, seed)
    angles = means[truth.ravel()] + rng.normal(0, 0.8, (truth.size, 3))
    angles[rng.choice(truth.size, 8)] = maps.random_angles(8, 99)
    angles = np.array([[0, 0, 0], *(equivalent(row, rng.choice(symmetries)) for row in angles)])
    pixels = (np.arange(truth.size).reshape(truth.shape) + 1) * (rng.random(truth.shape) > 0.05)
    threshold, smallest = 3 + seed, 3 + 4 * seed
    path = Path(maps.ctf(pixels, angles, groups=[number]))
    done = maps.read(path, threshold=threshold, smallest=smallest)

    linked = np.zeros((27, 33), bool)  # the pixels, and the links between them
    linked[::2, ::2] = pixels > 0
    for row, column in itertools.product(range(27), range(33)):
        a, b = pixels[row // 2, column // 2], pixels[(row + 1) // 2, (column + 1) // 2]
        if (row + column) % 2 and a and b:
            linked[row, column] = slow_angle(angles[a], angles[b], symmetries) < threshold
    parts = ndimage.label(linked)[0][::2, ::2]
    is_kept = (np.bincount(parts.ravel())[parts] >= smallest) & (parts > 0)
    ids = np.unique(parts[is_kept], return_inverse=True)[1] + 1
    assert done.map.labels[is_kept].tolist() == ids.tolist()
    assert done.reassigned == (~is_kept).sum()
    assert f"{ids.max()} grains, parted at {threshold}°; {done.reassigned} of 238" in done.account
    for place in np.argwhere(~is_kept):
        distances = np.linalg.norm(np.argwhere(is_kept) - place, axis=1)
        assert done.map.labels[*place] in ids[distances == distances.min()]
    for grain, _, *found in zip(*done.map.orientations.table.values(), strict=True):
        mean = means[truth[is_kept][ids == grain][0]]
        assert slow_angle(found, mean, symmetries) < 1


def test_phases_never_merge_and_are_at_a_high_angle():
    ids = np.repeat([[1, 2, 3]], 20, axis=1).repeat(4, axis=0)
    angles = np.array([[0, 0, 0], [10, 20, 30], [10, 20, 30], [10, 20, 40]])
    path = maps.ctf(ids, angles, groups=[11, 11], phases=np.array([0, 1, 2, 2]))
    model = ac.Grains(relative_energy="where(misorientation > 100, 1, misorientation / 20)")
    sim = ac.Simulation(ac.read_mesh(path), model)
    assert sim.tables()["orientations"]["phase"].tolist() == [1, 2, 2]
    assert sim.run(30).energy == pytest.approx(4 * (1 + 0.5), rel=0.02)


@pytest.mark.skipif(not TWINS.exists(), reason="the public files are not beside the project")
@pytest.mark.filterwarnings("ignore::dsac_fem.ResultWarning")
def test_the_twins_of_magnesium_are_a_peak():
    sim = ac.Simulation(ac.read_mesh(TWINS), ac.Grains())
    sim.run(0, observers=[ac.Results("out")])
    orientations = Orientations.from_table(sim.tables()["orientations"], {"1": "6/mmm"})
    angles, shares = misorientations(ac.load("out").field(), orientations)
    assert sim.report()["grains"] == 71
    assert np.bincount(np.rint(angles).astype(int), shares).argmax() == 86
    assert shares[abs(angles - 86) < 3].sum() > 0.4
