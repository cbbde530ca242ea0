"""Snapshots side by side, and as a movie, on one colour scale."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from .run import Run
from .scene import COLOURS, Scene

_PANELS = 6
_FRAMES = 200


def draw_fields(run: Run, path: Path) -> None:
    numbers = run.spread(_PANELS)
    with scene_for(run) as scene:
        if scene is None:
            figure = _curves(run, numbers)
        else:
            panels = [(f"t = {run.time(n):.4g}", scene.render(run.grid(n))) for n in numbers]
            columns = 2 if len(panels) == 4 or scene.aspect < 0.45 else 3
            figure = panel_figure(panels, min(columns, len(panels)), run.scale)
    figure.savefig(path, dpi=110)


def draw_movie(run: Run, path: Path) -> None:
    from PIL import Image

    frames = []
    with scene_for(run) as scene:
        for number in run.spread(_FRAMES):
            if scene is None:
                figure = _curves(run, [number])
            else:
                panel = f"t = {run.time(number):.4g}", scene.render(run.grid(number))
                figure = panel_figure([panel], 1, run.scale, width=5)
            canvas = FigureCanvasAgg(figure)
            canvas.draw()
            frames.append(
                Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize()
            )
    pause = int(np.clip(6000 / len(frames), 60, 500))
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=pause, loop=0)


@contextlib.contextmanager
def scene_for(run: Run) -> Iterator[Scene | None]:
    """None for an interval, which is drawn as a graph."""
    grid = run.grid(0)
    if not np.ptp(grid.points[:, 1:], axis=0).any():
        yield None
    else:
        scene = Scene(grid, run.scale, float(np.mean(run.bounds)), run.is_adaptive)
        with contextlib.closing(scene):
            yield scene


def panel_figure(
    panels: list[tuple[str, np.ndarray]],
    columns: int,
    scale: tuple[float, float],
    width: float = 3.2,
) -> Figure:
    rows = math.ceil(len(panels) / columns)
    aspect = panels[0][1].shape[0] / panels[0][1].shape[1]
    width *= 1.5 if aspect < 0.45 else 1
    figure = Figure(
        figsize=(columns * width + 1, rows * (width * aspect + 0.35)), layout="constrained"
    )
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for axis in axes:
        axis.set_axis_off()
    for axis, (title, image) in zip(axes, panels, strict=False):
        axis.imshow(image)
        axis.set_title(title)
    figure.colorbar(
        ScalarMappable(Normalize(*scale), COLOURS), ax=axes, label="φ", shrink=0.8, aspect=25
    )
    return figure


def _curves(run: Run, numbers: list[int]) -> Figure:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axis: Any = figure.subplots()
    for number, colour in zip(
        numbers, colormaps["viridis"](np.linspace(0, 0.9, len(numbers))), strict=True
    ):
        grid = run.grid(number)
        order = np.argsort(grid.points[:, 0])
        axis.plot(
            grid.points[order, 0],
            grid["phi"][order],
            color=colour,
            label=f"t = {run.time(number):.4g}",
        )
    margin = 0.05 * (run.scale[1] - run.scale[0])
    axis.set(xlabel="x", ylabel="φ", ylim=(run.scale[0] - margin, run.scale[1] + margin))
    axis.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure
