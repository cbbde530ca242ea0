import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image, ImageSequence

import dsac_fem as ac
from dsac_fem.analysis.fields import scene_for
from dsac_fem.analysis.view import View


def results(domain, initial, end=0, model=None):
    sim = ac.Simulation(domain, model or ac.Grains(), initial)
    sim.run(end, ac.Tolerance(1e-2), observers=[ac.Results("out", every=end / 2 or None)])
    return ac.load("out")


def shares(image):
    """Of the commonest colours that are neither white nor dark, the largest first."""
    pixels = image.reshape(-1, 3).astype(int)
    pixels = pixels[(np.ptp(pixels, axis=1) > 30) & (pixels.max(axis=1) > 150)]
    counts = np.sort(np.unique(pixels @ [65536, 256, 1], return_counts=True)[1])[::-1]
    counts = counts[counts > 0.03 * counts.sum()]
    return counts / counts.sum()


@pytest.mark.parametrize("slice", [None, "z=1"])
@pytest.mark.usefixtures("on_any_cells")
def test_each_grain_has_a_colour_and_boundaries_are_dark(slice):
    domain = (
        ac.box([[0] * 3, [40, 40, 8]], [40, 40, 8]) if slice else ac.box([[0, 0], [40, 40]], 40)
    )
    run = results(domain, "1 + (x > 10) * (1 + (y > 10)) * (z < 6)", model=ac.Grains(2))
    with scene_for(run, View.of(slice, None)) as scene:
        image = scene.render(run.grid(0))
    assert shares(image) == pytest.approx([9 / 16, 1 / 4, 3 / 16], abs=0.02)
    darkest = image[100, 30:-30].max(axis=1).argmin() + 30
    assert (darkest - 320) * scene.width / 640 + 20 == pytest.approx(10, abs=0.2)
    assert image[100, darkest].max() < 60


def test_the_film_shows_a_grain_grow():
    model = ac.Grains(stored_energy="0.2 * i")
    results(ac.box([[0, 0], [100, 50]], [100, 50]), "1 + (x > 55)", 100, model)
    ac.plot("out", times=[0], movie=True)
    with Image.open("out/phi.gif") as movie:
        frames = [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(movie)]
    assert [shares(frame)[0] for frame in frames] == pytest.approx([0.55, 0.65, 0.75], abs=0.015)


def test_the_history_shows_the_mean_size_and_the_distribution(monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    model = ac.Grains(stored_energy="0.2 * (i == 2)")
    results(ac.box([[0], [100]], 100), "1 + (x > 20) + (x > 30)", 40, model)
    ac.plot("out")
    _, mean, _, distribution = figures[0].axes
    assert mean.lines[0].get_ydata()[[0, -1]] == pytest.approx([100 / 3, 50])
    labels = [text.get_text() for text in distribution.get_legend().texts]
    assert labels == ["t = 0: 3 grains", "t = 40: 2 grains"]
    corners = distribution.patches[1].get_xy()
    assert corners[corners[:, 1] > 0, 0][[0, -1]] == pytest.approx([0.5, 1.5], abs=0.26)
    bands = [image.get_array()[0] for image in figures[1].axes[0].images]
    assert bands[-1].max(axis=1).argmin() / 20 == pytest.approx(25, abs=0.6)


def test_grains_in_3d_are_not_drowned_in_black():
    run = results(ac.box([[0] * 3, [24] * 3], 24), ac.Voronoi(12))
    with scene_for(run, View.of(None, None)) as scene:
        brightest = scene.render(run.grid(0)).max(axis=2)
    assert 0 < (brightest < 70).sum() < 0.15 * (brightest < 250).sum()


@pytest.mark.parametrize("field", ["strain", "stored_energy"])
def test_a_column_or_the_stored_energy_gives_the_colours(monkeypatch, field):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    model = ac.Grains(stored_energy="strain", table={"grain": [1, 2, 3], "strain": [5, 1, 5]})
    results(ac.box([[0, 0], [60, 60]], 60), "1 + (x > 20) + (x > 40)", model=model)
    ac.plot("out", field=field)
    (image,) = (axes.images[0] for figure in figures for axes in figure.axes if axes.images)
    left, middle, right = np.asarray(image.get_array()).astype(int)[320, [100, 320, 540]]
    assert left.tolist() == right.tolist()
    assert left.sum() < middle.sum() - 100  # more is darker
