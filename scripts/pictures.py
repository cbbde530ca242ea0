"""Make the manual's pictures from the demos. `make pictures` runs this."""

import argparse
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from PIL import Image

ROOT = Path(__file__).parents[1]
IMAGES, WORK = ROOT / "docs/images", ROOT / "results/pictures"
WIDEST = 1200  # pixels


class Picture(NamedTuple):
    """A file in the result folder of a demo, after `dsac-fem plot` with these flags, if any."""

    demo: str
    file: str = "fields.png"
    flags: str | None = ""


AS_PLOTTED = """gear l_shape perforated_plate dumbbell torus bored_block wetting bridge bowl
two_materials nucleation adaptive_star adaptive_ball pfhub_7a pfhub_8a grains_2d grains_3d
abnormal_growth annealed_bracket from_a_map coupled_heat"""
PICTURES = {name: Picture(name) for name in AS_PLOTTED.split()} | {
    "pfhub_8b": Picture("pfhub_8b", flags="--times 0 40 80"),
    "grains_2d_history": Picture("grains_2d", "history.png"),
    "from_a_map_history": Picture("from_a_map", "history.png"),
    "dendrite": Picture("dendrite", flags="--times 280 420"),
    "dendrite_u": Picture("dendrite", "fields_u.png", "--field u --times 420"),
    "dendrite_3d": Picture("dendrite_3d", flags="--times 30 60 90 --view 35 25"),
    "six_fold": Picture("six_fold", flags="--times 0.1 0.15 0.2"),
    "directional_alloy": Picture("directional_alloy", "fields_u.png", "--field u --times 250 1000"),
    "growth_law": Picture("growth_law", "growth_law.png", None),
    "flower": Picture("flower", "figure_6.png", None),
    "error_against_time": Picture("race", "error_against_time.png", None),
    # The README has these three side by side.
    "readme_part": Picture("gear", flags="--times 60"),
    "readme_grains": Picture("from_a_map", flags="--times 12"),
    "readme_dendrite": Picture("six_fold", flags="--times 0.2"),
}


def python(*arguments: object) -> None:
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, arguments))} failed:\n{done.stderr}")


def first_run(folder: Path) -> Path:
    """The files of that page of the manual."""
    folder.mkdir(parents=True, exist_ok=True)
    page = (ROOT / "docs/first-run.md").read_text(encoding="utf-8")
    for name, text in re.findall(r'^```\w+ title="(bowl\.\w+)"\n(.*?)^```', page, re.M | re.S):
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "bowl.toml"


def run(demo: str, folder: Path) -> None:
    if demo == "race":
        subprocess.run(["make", "-s", "-C", ROOT, ".venv-peers/.ready"], check=True)
        peers = ROOT / ".venv-peers/bin/python"
        python(ROOT / "benchmarks/run.py", "accuracy", "--peers", peers, "--output", folder)
    elif demo == "flower":
        python(ROOT / "demos/paper/reproduce.py", "mobilities", "--output", folder)
    elif (script := ROOT / f"demos/{demo}.py").exists():
        python(script, "--output", folder)
    else:
        case = first_run(WORK / "first-run") if demo == "bowl" else script.with_suffix(".toml")
        python("-m", "dsac_fem", "run", case, "--output", folder, "--overwrite")


def make(demo: str, is_run: bool) -> None:
    folder = WORK / demo
    if not is_run:
        run(demo, folder)
    plotted = None
    for name, picture in PICTURES.items():
        if picture.demo == demo:
            if picture.flags not in (None, plotted):
                plotted = picture.flags
                python("-m", "dsac_fem", "plot", folder, *picture.flags.split())
            with Image.open(folder / picture.file) as drawn:
                image = drawn.convert("RGB")
            image.thumbnail((WIDEST, WIDEST), Image.Resampling.LANCZOS)
            # With a palette, the files are a third as large.
            image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(
                IMAGES / f"{name}.png", optimize=True
            )
            print(name, flush=True)


if __name__ == "__main__":
    demos = [*dict.fromkeys(picture.demo for picture in PICTURES.values())]
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("names", nargs="*", metavar="DEMO", help=", ".join(demos))
    flags.add_argument("--jobs", type=int, default=1, help="how many demos run side by side")
    flags.add_argument("--redraw", action="store_true", help="use the results of the last time")
    given = flags.parse_args()
    if unknown := {*given.names}.difference(demos):
        flags.error(f"unknown demo {unknown.pop()}")
    wanted = given.names or demos
    with ThreadPoolExecutor(given.jobs) as pool:
        [*pool.map(lambda demo: make(demo, given.redraw), (d for d in wanted if d != "race"))]
    if "race" in wanted:  # it takes times, so nothing may run beside it
        make("race", given.redraw)
