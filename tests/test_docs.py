import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.optimize import brentq

import dsac_fem as ac
from dsac_fem.case.keys import INNER, SECTIONS
from dsac_fem.cli import examples
from support import ROOT, maps, processes, runs
from support.marks import full

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK = ("README.md", "python.md")
# For each page, what must hold after each of its Python blocks. σ is 2√2 ε / 3.
ANSWERS = {
    # Three straight interfaces, of lengths 1, ½ and ½, and what is left of the way into the wells.
    "README.md": ["near(sim.energy, 2 * 0.0094 + 0.75 / (2 * 14) ** 2 / 4, 0.05)"],
    # The radius falls at ε² (1/R + 0.3/σ).
    "adaptive-mesh.md": [
        "near(total, math.pi / 4 * (0.6 - 60e-4 * (2 + 0.3 / 0.00943)) ** 2, 0.03)"
    ],
    # The area falls at 2π ε², and a drop at rest is a segment of a circle.
    "analysis.md": [
        "near(np.polyfit(found['t'], found['fraction'], 1)[0], -2 * math.pi * 0.03**2, 0.03)",
        "near(run.sample([[math.sqrt(0.35**2 - 20 * 0.03**2), 0]], t=10)[0] + 1, 1, 0.05)",
        "assert sim.t == 10",
        "angle, area = math.radians(70), 0.9 * sim.last.fraction\n"
        "radius = math.sqrt(area / (angle - math.sin(2 * angle) / 2))\n"
        "near(ac.measure(sim)['interface'], 2 * angle * radius, 0.02)",
        "near(sim.t, (math.pi * 0.35**2 - 0.3) / (2 * math.pi * 0.03**2), 0.15)",
    ],
    "clusters.md": ["near(ac.load('results/long').history['energy'][-1], sim.energy, 1e-12)"],
    "contributing.md": ["near(ac.measure(sim)['fraction'], math.pi / 8, 0.03)"],
    # The wall takes the latent heat of a length of 6, of which a tenth cools the solid.
    "dendrites.md": ["near(last.content_u, 0.25 - 0.3, 1e-3)\nnear(last.fraction, 0.52, 0.03)"],
    # The radius falls at 1/R + 0.02.
    "grains.md": ["near(ac.load('results/disk').grains(50)['size'][1], math.pi * 27.25**2, 0.01)"],
    # One boundary of 5°.
    "maps.md": ["near(sim.energy, 40 * (1 + math.log(3)) / 3, 0.02)"],
    "python.md": [
        "assert abs(ac.load('results/strip').sample([[0.3, 1]])[0] + 0.9) < 1e-12\n"
        "near(*ac.load('results/strip').sample([[0, 0.5], [1, 0.5]]), 1e-12)",
        # The front moves at M ε² f / σ, where f = 0.026 t and M is about 1 − 4 f.
        "near(step.fraction - 0.3, 0.775 * 0.0318 * 0.026 * 7.6 * 0.76, 0.15)",
        # The radius falls at ε²/R, and by the source at 0.2 √2 ε T, where T is about 0.3.
        "near(ac.measure(sim)['interface'] / (2 * math.pi), 0.3 - 3 * (0.003 + 0.0025), 0.01)",
        "",  # it checks itself
    ],
}
NEAR = """
import math
def near(found, expected, share):
    assert abs(found - expected) <= share * abs(expected), (found, expected)
"""


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, opening):
    """The title, if any, and the content of each fenced block that opens so."""
    return re.findall(
        rf'^```{opening}(?: title="(.*?)")?\n((?s:.*?))^```', text(page), re.MULTILINE
    )


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.name in QUICK else pytest.mark.full)
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_python_examples_run_on_two_ranks(page):
    Path("meshes").symlink_to(ROOT / "meshes")
    pairs = zip(blocks(page, "python"), ANSWERS[page.name], strict=True)
    code = "\n".join(content + answer for (_, content), answer in pairs)
    assert "Warning" not in processes.script(NEAR + code, ranks=2).stderr


def lens(r, bowl=0.5, angle=70):
    """The area and the free outline of a drop of radius r, which meets the bowl at that angle."""
    apart = np.sqrt(bowl**2 + r**2 + 2 * bowl * r * np.cos(np.radians(angle)))
    radii = np.array([r, bowl])
    halves = np.arccos((apart**2 + radii**2 - radii[::-1] ** 2) / (2 * apart * radii))
    return radii**2 @ (halves - np.sin(2 * halves) / 2), 2 * r * halves[0]


@pytest.mark.full
def test_the_first_run():
    for title, content in blocks(ROOT / "docs/first-run.md", r"\w+"):
        if title != "commands":
            Path(title).write_text(content)
            continue
        for line in content.splitlines():
            launcher, _, arguments = line.partition("dsac-fem ")
            assert (
                "warning"
                not in processes.cli(*arguments.split(), ranks=2 if launcher else 1).stderr
            )
    assert runs.times("results/bowl")[-1] == 1000
    runs.assert_guarantees(runs.history("results/bowl"))
    found = ac.measure("results/bowl")
    radius = brentq(lambda r: lens(r)[0] - found["fraction"][-1] * np.pi / 8, 0.1, 10)
    assert found["interface"][-1] == pytest.approx(lens(radius)[1], rel=0.01)
    with Image.open("results/bowl/fields.png") as picture:
        redness = np.subtract(*np.asarray(picture, dtype=int)[:, :, :3:2].T)
    share = (redness > 40).sum() / (np.abs(redness) > 40).sum()
    assert share == pytest.approx(found["fraction"][0], abs=0.02)


def test_the_case_in_the_readme():
    Path("meshes").symlink_to(ROOT / "meshes")
    ((_, case),) = blocks(ROOT / "README.md", "toml")
    assert ac.run_case(runs.write_case(case), overrides={"time.end": 1}).t == 1
    history = runs.history("results/case")
    runs.assert_guarantees(history)
    assert history["fraction"] == pytest.approx(history["fraction"][0], abs=1e-13)
    assert history["fraction"][0] == pytest.approx(0.5, abs=0.02)


def test_the_case_on_the_page_of_grains():
    """Its grains are as the page says: the energy is σ times the length of their boundaries."""
    (_, case), *_ = blocks(ROOT / "docs/grains.md", "toml")
    sim = ac.run_case(runs.write_case(case))
    run = ac.load("results/case")
    runs.assert_guarantees(run.history, (0, 1))
    assert run.history["grains"][0] == 25 > sim.last.grains > 10
    hexagons = np.sqrt(2 * np.sqrt(3) * run.grains()["size"]).sum()
    assert sim.energy == pytest.approx(0.7 * hexagons, rel=0.05)


@pytest.mark.parametrize("end", [1, full(100)])
def test_the_nickel_on_the_page_of_dendrites_is_the_first_case_in_other_units(end):
    (_, scaled), (_, nickel), _ = blocks(ROOT / "docs/dendrites.md", "toml")
    coupling = 0.8839 * 4.5e-9 / (0.37 * 1726 * 5.42e6 / 2.35e9**2)
    given = {"define.D": 0.6267 * coupling, "field.u.initial": -240 * 5.42e6 / 2.35e9}
    first = ac.run_case(runs.write_case(scaled), output="a", overrides=given | {"time.end": end})
    second = ac.run_case(runs.write_case(nickel), overrides={"time.end": f"{end} * tau0"})
    assert second.last.fraction == pytest.approx(first.last.fraction, rel=1e-4)
    hottest = (second.fields["T"].x.array.max() - 1726) * 5.42e6 / 2.35e9
    assert hottest == pytest.approx(first.fields["u"].x.array.max(), abs=1e-3)


@pytest.mark.parametrize("end", [1e-5, full(5e-4)])
def test_the_alloy_on_the_page_of_dendrites_has_its_composition_and_grows(end):
    *_, (_, case) = blocks(ROOT / "docs/dendrites.md", "toml")
    sim = ac.run_case(runs.write_case(case), overrides={"time.end": end})
    run, seed = ac.load("results/case"), 22 * 2.4e-7 / (2.6 * 0.86 * 3.8)
    solid = run.history["fraction"][0]
    assert 0.86 * 3.8 * sim.last.content_u == pytest.approx(2 * (1 - 0.86 * solid), rel=2e-3)
    tips = [run.contour(t).points[:, 0].max() for t in (0, end)]
    assert tips[0] == pytest.approx(seed, rel=0.01)
    assert 1.05 * seed < tips[1] < 3e-6


@pytest.mark.filterwarnings("ignore::dsac_fem.ResultWarning")
def test_the_cases_on_the_page_of_maps():
    ids = maps.cells_of((30, 45), [1, 2, 3, 4], 1)
    maps.ctf(ids, maps.random_angles(5), name="scan.ctf")
    for (_, case), shown in zip(
        blocks(ROOT / "docs/maps.md", "toml"), (ids, ids[5:25, 10:40]), strict=True
    ):
        sim = ac.run_case(runs.write_case(case), overrides={"time.end": 0}, overwrite=True)
        areas = np.unique(shown, return_counts=True)[1]
        assert sim.tables()["grains"]["size"] == pytest.approx(areas, abs=5)


def test_every_key_name_and_example_is_documented():
    keys = [
        key
        for name, own in (SECTIONS | INNER).items()
        if "*" in name or name in SECTIONS
        for key in own
    ]
    assert [key for key in keys if f"| `{key}` |" not in text(ROOT / "docs/case-files.md")] == []
    assert [name for name in ac.__all__ if f"`{name}" not in text(ROOT / "docs/python.md")] == [
        "__version__"
    ]
    manual = "".join(map(text, PAGES))
    assert [name for name in examples.cases() if not re.search(rf"{name}(\.toml|`)", manual)] == []


def test_every_picture_is_shown_and_has_a_recipe():
    shown = {name for page in PAGES for name in re.findall(r"images/(\w+)\.png", text(page))}
    assert shown == {path.stem for path in (ROOT / "docs/images").iterdir()}
    assert shown == {*runpy.run_path(str(ROOT / "scripts/pictures.py"))["PICTURES"]}
