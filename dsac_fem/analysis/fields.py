"""Snapshots side by side, and as a movie, on one colour scale."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from ..errors import InputError
from .appearance import Appearance, appearance_of
from .borders import region_borders
from .colours import Shading, grain_colours, shading_of, values_of
from .pole_figure import draw_key
from .run import Run
from .sampling import cells_of
from .scene import BORDER, Scene
from .ticks import keep_apart
from .view import AXES, View

if TYPE_CHECKING:
    from .still import Still

type Source = Run | Still

FRAMES = 200
_KEY_SIZE = 1.8  # inches
_USUAL = View()


def draw_fields(run: Source, numbers: list[int], view: View, shading: Shading, path: Path) -> None:
    with scene_for(run, view, shading) as scene:
        _figure(run, numbers, scene, shading).savefig(path, dpi=110)


def draw_movie(run: Run, view: View, shading: Shading, path: Path) -> None:
    from .gif import write_gif

    numbers = run.spread(FRAMES)
    with scene_for(run, view, shading) as scene:

        def frame(place: int) -> np.ndarray:
            canvas = FigureCanvasAgg(_figure(run, [numbers[place]], scene, shading))
            canvas.draw()
            return np.array(canvas.buffer_rgba())[..., :3]

        write_gif(path, frame, len(numbers), shading.colours)


@contextlib.contextmanager
def scene_for(
    run: Source, view: View = _USUAL, shading: Shading | None = None
) -> Iterator[Scene | None]:
    """None for an interval, which is drawn as a graph."""
    grid = run.grid(0)
    view = view.on(grid)
    if np.ptp(grid.points[:, 1:], axis=0).any():
        scene = Scene(
            grid,
            shading or shading_of(run, None, [0]),
            run.wells,
            run.is_adaptive,
            view,
            appearance_of(run),
        )
        with contextlib.closing(scene):
            yield scene
    elif view.angles:
        raise InputError("does not apply to an interval, which is drawn as a graph", "view")
    else:
        yield None


def _figure(run: Source, numbers: list[int], scene: Scene | None, shading: Shading) -> Figure:
    if scene is not None:
        return _panels(run, numbers, scene)
    return (
        _bands(run, numbers, shading)
        if shading.field == "grain"
        else _curves(run, numbers, shading)
    )


def _panels(run: Source, numbers: list[int], scene: Scene) -> Figure:
    count, is_wide = len(numbers), scene.aspect < 0.45
    columns = min(count, 2 if count == 4 or is_wide else 3)
    rows = math.ceil(count / columns)
    width = (5 if count == 1 else 3.2) * (1.5 if is_wide else 1) / max(1, scene.aspect / 1.3)
    images = [scene.render(run.grid(number)) for number in numbers]
    height = rows * (width * scene.aspect + 0.35) + 0.6 + 0.3 * bool(scene.key)
    has_bar = scene.shading.field != "grain"
    size = columns * width + (1 if has_bar else 0.2), height
    whole, figure = _with_keys(size, Appearance() if has_bar else scene.appearance)
    axes = figure.subplots(rows, columns, squeeze=False)
    for axis in axes.flat:
        axis.set_axis_off()
    for axis, number, image in zip(axes.flat, numbers, images, strict=False):
        axis.imshow(image, extent=(0, 1, 0, scene.aspect))
        plane = scene.view.plane and f",  {scene.view.plane}"
        axis.set_title(f"t = {run.times[number]:.4g}{plane}")
    _draw_scale(axes[-1, 0], scene)
    _draw_directions(axes[-1, 0], scene)
    if has_bar:
        colours = ScalarMappable(Normalize(*scene.shading.limits), scene.shading.colours)
        figure.colorbar(colours, ax=axes, label=scene.shading.label, shrink=0.8, aspect=25)
    if scene.key:
        marks = [Line2D([], [], color=c, linewidth=5, label=text) for text, c in scene.key.items()]
        figure.legend(handles=marks, loc="outside lower center", ncols=2, frameon=False)
    return whole


def _with_keys(size: tuple[float, float], appearance: Appearance) -> tuple[Figure, Any]:
    """A figure with a key for each symmetry at its side, and the part of that size that is left."""
    phases = appearance.orientations.groups if appearance.orientations else {}
    groups = [*dict.fromkeys(phases.values())]
    width, height = size[0] + _KEY_SIZE * bool(groups), max(size[1], _KEY_SIZE * len(groups))
    whole = Figure(figsize=(width, height), layout="constrained")
    if not groups:
        return whole, whole
    parts = whole.add_gridspec(1, 2, width_ratios=(size[0], _KEY_SIZE))
    rest, side = whole.add_subfigure(parts[0]), whole.add_subfigure(parts[1])
    for place, group in enumerate(groups):
        share = 1 / len(groups)
        axis = side.add_axes((0.2, 1 - (place + 0.85) * share, 0.6, 0.6 * share))
        draw_key(axis, group, f"Along z, {group}")
    return whole, rest


def _draw_scale(axis: Any, scene: Scene) -> None:
    """A bar of a round length, under the panel."""
    most = 0.4 * scene.width
    power = 10.0 ** math.floor(math.log10(most))
    length = power * max(digit for digit in (0.5, 1, 2, 5) if digit * power <= most)
    ends = [0.97 - length / scene.width, 0.97]
    below = offset_copy(axis.transAxes, axis.figure, y=-12, units="points")
    bar = Line2D(ends, [0, 0], color="black", linewidth=3, solid_capstyle="butt", transform=below)
    axis.add_artist(bar).set_clip_on(False)
    place = {"xycoords": "axes fraction", "xytext": (0, -17), "textcoords": "offset points"}
    label = scene.appearance.label(length)
    axis.annotate(label, (np.mean(ends), 0), **place, ha="center", va="top")


def _draw_directions(axis: Any, scene: Scene) -> None:
    """The directions of x, y and z, under the panel."""
    origin = np.array(
        [20, -10 if scene.frame[1, 1] < -0.9 else -28]
    )  # in points from its lower left corner
    place = {"xycoords": "axes points", "annotation_clip": False, "fontsize": 9}
    arrow = {"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0, "linewidth": 0.8}
    for name, direction in zip(AXES, scene.frame[:2].T, strict=True):
        if (length := np.linalg.norm(direction)) > 0.1:
            tip = origin + 18 * direction
            axis.annotate("", tip, origin, arrowprops=arrow, **place)
            axis.annotate(name, tip + 5 * direction / length, ha="center", va="center", **place)


def _curves(run: Source, numbers: list[int], shading: Shading) -> Figure:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axis: Any = figure.subplots()
    for number, colour in zip(
        numbers, colormaps["viridis"](np.linspace(0, 0.9, len(numbers))), strict=True
    ):
        grid = run.grid(number)
        order = np.argsort(grid.points[:, 0])
        axis.plot(
            grid.points[order, 0],
            values_of(grid, shading)[order],
            color=colour,
            label=f"t = {run.times[number]:.4g}",
        )
    low, high = shading.limits
    limits = low - 0.05 * (high - low), high + 0.05 * (high - low)
    if len(borders := grid.points[region_borders(grid).ravel(), 0]):
        axis.vlines(borders, *limits, color=BORDER, linestyle="--", label="region border")
    axis.set(xlabel="x", ylabel=shading.label, ylim=limits)
    keep_apart(axis)
    axis.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def _bands(run: Source, numbers: list[int], shading: Shading) -> Figure:
    """The grains of an interval, as a band for each time."""
    appearance = appearance_of(run)
    whole, figure = _with_keys((7, 1 + 0.5 * len(numbers)), appearance)
    axis: Any = figure.subplots()
    for row, number in enumerate(numbers):
        grid = run.grid(number)
        order = np.argsort(grid.points[:, 0])
        x, colours = (
            grid.points[order, 0],
            grain_colours(grid, cells_of(grid), shading, appearance.orientations)[order],
        )
        even = np.linspace(x[0], x[-1], 2000)
        band = np.column_stack([np.interp(even, x, part / 255) for part in colours.T])
        axis.imshow(band[None], extent=(x[0], x[-1], row + 0.4, row - 0.4), aspect="auto")
    axis.set_yticks(range(len(numbers)), [f"t = {run.times[number]:.4g}" for number in numbers])
    axis.set(xlabel="x", ylim=(len(numbers) - 0.5, -0.5))
    keep_apart(axis)
    return whole
