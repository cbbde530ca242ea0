import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import dsac_fem as ac
from dsac_fem.analysis.fields import scene_for
from dsac_fem.analysis.run import Run
from support import processes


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


@pytest.mark.parametrize("shape", ["interval", "sphere", "ball"])
def test_each_kind_of_mesh_shows_its_field(domains, shape):
    pictures = []
    for initial in ("tanh(9 * x)", "tanh(9 * (x - 0.5))"):
        folder = results(domains.get(shape) or ac.box([[-1], [1]], 40), initial)
        pictures.append(pixels(ac.plot(folder)[0]))
        shutil.rmtree(folder)
    assert (np.abs(pictures[0] - pictures[1]).max(axis=2) > 40).mean() > 0.005


def test_the_command_needs_no_display_and_makes_a_movie(domains, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    done = processes.cli("plot", results(domains["disk"], ac.Random(-1, 1)), "--movie")
    assert done.stdout.split() == ["out/fields.png", "out/history.png", "out/phi.gif"]
    assert pixels("out/history.png").std() > 10
    with Image.open("out/phi.gif") as movie:
        assert movie.n_frames == 3
