import base64
import itertools
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image, ImageSequence

import dsac_fem as ac
from dsac_fem.analysis.fields import scene_for
from dsac_fem.analysis.gif import write_gif
from dsac_fem.analysis.run import Run
from dsac_fem.analysis.view import View
from support import processes

pytestmark = pytest.mark.usefixtures("on_any_cells")


def results(domain, initial, epsilon=0.1):
    ac.Simulation(domain, ac.AllenCahn(epsilon), initial).run(
        1, 0.25, observers=[ac.Results("out", every=0.5)]
    )
    return "out"


def pixels(path):
    with Image.open(path) as image:
        return np.asarray(image.convert("RGB")).astype(int)


@pytest.mark.parametrize("size", [1, 1e-8])
def test_colours_are_in_the_right_places(size):
    folder = results(
        ac.box([[0, 0], [size, size]], 20), f"where(y > 0.7 * {size}, 1, -1)", size / 10
    )
    run = Run(Path(folder))
    with scene_for(run) as scene:
        image = scene.render(run.grid(0)).astype(int)
    redness = (image[..., 0] - image[..., 2])[:, 100:-100]
    assert redness[30:150].min() > 50
    assert redness[250:-30].max() < -50


def test_the_command_needs_no_display_and_its_movie_shows_the_drop_shrink(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    model, drop = ac.AllenCahn(0.04), "tanh((0.7 - sqrt(x^2 + y^2)) / (sqrt(2) * epsilon))"
    sim = ac.Simulation(ac.box([[0, 0], [1, 1]], 40), model, drop)
    sim.run(100, ac.Tolerance(1e-2), observers=[ac.Results("out", every=50)])
    done = processes.cli("plot", "out", "--movie")
    assert done.stdout.split() == ["out/fields.png", "out/history.png", "out/phi.gif"]
    with Image.open("out/phi.gif") as movie:
        frames = [np.asarray(frame.convert("RGB"), int) for frame in ImageSequence.Iterator(movie)]
    redness = [np.subtract(*frame[:, : 4 * frame.shape[1] // 5, ::2].T) for frame in frames]
    shares = [(values > 10).sum() / (np.abs(values) > 10).sum() for values in redness]
    assert shares == pytest.approx(np.pi / 4 * (0.49 - 2 * 0.04**2 * np.r_[0, 50, 100]), abs=0.015)


@pytest.fixture
def figures(monkeypatch):
    """Each figure that is saved."""
    saved, save = [], Figure.savefig

    def keep(figure, *arguments, **options):
        saved.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", keep)
    return saved


def start(domain, initial, folder="out"):
    sim = ac.Simulation(domain, ac.AllenCahn(0.3), initial)
    sim.run(0, observers=[ac.Results(folder)])
    return Run(Path(folder))


def rendered(run, slice=None, view=None):
    with scene_for(run, View.of(slice, view)) as scene:
        return scene.render(run.grid(0)).astype(int)


def test_the_graphs_show_the_history_and_the_field(figures):
    run = ac.load(results(ac.box([[-1], [1]], 40), "0.5 * tanh(9 * x) + 0.1"))
    ac.plot(run)
    (energy, extrema, steps), (profiles,) = (figure.axes for figure in figures)
    shown = {line.get_label(): line.get_ydata() for line in extrema.lines}
    shown |= {"energy": energy.lines[0].get_ydata(), "t": energy.lines[0].get_xdata()}
    for name in ("t", "energy", "min", "max", "mean"):
        assert shown[name].tolist() == run.history[name].tolist()
    assert steps.lines[0].get_ydata().tolist() == [0.25] * 4
    x, phi = profiles.lines[0].get_data()
    assert x == pytest.approx(np.linspace(-1, 1, 41))
    assert phi == pytest.approx(0.5 * np.tanh(9 * x) + 0.1)
    assert profiles.lines[2].get_ydata() == pytest.approx(run.sample(x, 1))


@pytest.mark.parametrize("shape", ["sphere", "ball"])
def test_a_cap_on_a_sphere_and_a_plane_in_a_ball_have_their_size(domains, shape):
    radius = domains[shape].mesh.geometry.x[:, 0].max()
    image = rendered(start(domains[shape], f"tanh(3 * (x / {radius} - 0.6))"), view=(0, 0))
    is_warm = image[..., 0] - image[..., 2] > (2 if shape == "sphere" else 60)
    assert is_warm.mean() == pytest.approx(np.pi / 4 * 0.8**2 / 1.04**2, rel=0.08)


def test_a_comparison_has_each_history_and_ticks_that_stay_apart(figures):
    for name, mobility in (("slow", 1e3), ("fast", 1e4)):
        sim = ac.Simulation(ac.box([[0], [1]], 20), ac.AllenCahn(0.1, mobility=mobility), "x - 0.3")
        sim.run(2e-4, 5e-5, observers=[ac.Results(f"sweep/{name}", every=5e-5)])
    assert ac.plot("sweep/slow", "sweep/fast") == [Path("comparison.png")]
    assert [text.get_text() for text in figures[0].legends[0].texts] == ["slow", "fast"]
    table = np.genfromtxt("sweep/fast/history.csv", delimiter=",", names=True)
    assert figures[0].axes[0].lines[1].get_ydata() == pytest.approx(table["energy"])

    ac.plot("sweep/fast", times=[1.5e-4, 0])
    assert [line.get_label() for line in figures[2].axes[0].lines] == ["t = 0.00015", "t = 0"]
    figures[1].draw_without_rendering()
    for axis in figures[1].axes:
        boxes = [label.get_window_extent() for label in axis.get_xticklabels()]
        assert min(b.x0 - a.x1 for a, b in itertools.pairwise(boxes)) > 5


def test_slices_and_views_of_a_solid():
    run = start(ac.box([[0, 0, 0], [1, 1, 1]], 8), "where(z > x + 0.01, 1, -1)")
    for plane, share in (("z=0.25", 0.19), ("z = 0.75", 0.69), ("z=1", 0.94), ("x", 0.44)):
        redness = np.subtract(*rendered(run, plane)[..., ::2].T)
        assert (redness > 0).sum() / (redness != 0).sum() == pytest.approx(share, abs=0.02)
    gold = []
    for view in (None, (45, 35), (0, -45), (90, 0)):
        image = rendered(run, view=view)
        assert image[[0, -1]].min() == image[:, [0, -1]].min() == 255  # no corner is cut off
        gold.append((image[..., 0] - image[..., 2] > 60).mean())
    assert gold[2] > 0.5 > 0.1 > gold[3]  # the plane z = x, face on and edge on


def test_the_scale_bar_and_a_region_border_measure_true(figures):
    mesh = ac.box([[0, 0], [3e-6, 2e-6]], [12, 8]).mesh
    domain = ac.Domain(mesh, regions={"left": lambda x: x[0] < 1.01e-6})
    ac.plot(ac.Simulation(domain, ac.AllenCahn(1e-6), -1))
    assert "1 µm" in [text.get_text() for text in figures[0].axes[0].texts]
    image = pixels("state.png")
    blue = image[..., 2] - image[..., 0] > 60
    rows = np.flatnonzero(blue.mean(axis=1) > 0.5)
    left, right = np.flatnonzero(blue[rows].mean(axis=0) > 0.9)[[0, -1]]
    green = np.flatnonzero((image[rows, :, 1] - image[rows, :, 2] > 60).mean(axis=0) > 0.9)
    bar = (image[rows[-1] + 5 :, (left + right) // 2 : right + 5].max(axis=2) < 30).sum(axis=1)
    assert (green.mean() - left) / (right - left) == pytest.approx(1 / 3, abs=0.01)
    assert bar.max() / (right - left) == pytest.approx(1 / 3, abs=0.01)


@pytest.mark.full
def test_a_simulation_on_three_ranks_looks_like_its_snapshot():
    processes.script(
        """
        import dsac_fem as ac
        domain = ac.Domain(ac.box([[0, 0], [1, 1]], 12).mesh, regions={"a": lambda x: x[1] < 0.51})
        sim = ac.Simulation(domain, ac.AllenCahn(0.2), "sin(5 * x + 2 * y)")
        sim.run(0.5, 0.5, observers=[ac.Results("out")])
        try:
            ac.plot(sim, slice="z")
        except ac.InputError:
            assert ac.plot(sim, output="now.png")[0].exists()
        """,
        ranks=3,
    )
    snapshot = ac.plot("out", times=[0.5], output="elsewhere")[0]
    assert snapshot == Path("elsewhere/fields.png")
    assert np.abs(pixels("now.png") - pixels(snapshot)).mean() < 0.01


def test_a_movie_keeps_the_colour_scale_smooth():
    frame = np.full((100, 256, 3), 255, dtype=np.uint8)
    frame[0] = colormaps["RdBu_r"](np.arange(256), bytes=True)[:, :3]
    frame[1] = np.arange(256)[:, None]
    write_gif(Path("a.gif"), lambda number: frame, 1)
    assert np.abs(pixels("a.gif") - frame).max() <= 4


def test_a_notebook_is_handed_the_pictures(monkeypatch):
    shown = []
    module = types.SimpleNamespace(display=lambda forms, raw: shown.append(forms))
    paths = ac.plot(start(ac.box([[0], [1]], 10), "x"))
    monkeypatch.setitem(sys.modules, "IPython.display", module)
    paths._ipython_display_()
    assert [base64.b64decode(forms["image/png"]) for forms in shown] == [
        Path("out", name).read_bytes() for name in ("fields.png", "history.png")
    ]


def test_what_cannot_be_drawn_is_refused():
    results(ac.box([[0], [1]], 10), "x")
    start(ac.box([[0, 0, 0], [1, 1, 1]], 2), "x", "solid")
    for folders, options, message in (
        (["out"], {"times": [0.7]}, "no snapshot at t = 0.7; the nearest are at t = 0.5 and t = 1"),
        (["out"], {"times": []}, "times: must be 1 to"),
        (["out"], {"slice": "z"}, "needs a solid"),
        (["out"], {"view": (0, 0)}, "drawn as a graph"),
        (["solid"], {"slice": "z=2"}, "reaches from 0 to 1"),
        (["solid"], {"slice": "w=2"}, "such as z=0.5"),
        (["solid"], {"view": (0, 100)}, "elevation from -90 to 90"),
        (["out", "solid"], {"movie": True}, "movie: does not apply to a comparison"),
        (["out", "solid"], {"output": "a.txt"}, "ends in .png"),
    ):
        with pytest.raises(ac.InputError, match=message):
            ac.plot(*folders, **options)
