"""A GIF with one palette for all frames, in which the colour scale stays smooth."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from PIL import Image
from scipy.spatial import KDTree

from .colours import OF_PHI

_ON_THE_SCALE = 96


def write_gif(
    path: Path, frame: Callable[[int], np.ndarray], count: int, scale: str = OF_PHI
) -> None:
    """`frame` gives the RGB pixels for each number below `count`. `scale` names the colours."""
    samples = {n: frame(n) for n in sorted({0, count // 3, 2 * count // 3, count - 1})}
    colours, places = _distinct(np.concatenate([*samples.values()]))
    palette = _palette(colours, np.bincount(places), scale)
    nearest, images = KDTree(palette), []
    for number in range(count):
        pixels = samples.pop(number) if number in samples else frame(number)
        colours, places = _distinct(pixels)
        indices = nearest.query(colours)[1].astype(np.uint8)[places]
        images.append(Image.fromarray(indices.reshape(pixels.shape[:2])))
        images[-1].putpalette(palette.tobytes())
    pause = int(np.clip(6000 / count, 60, 500))
    images[0].save(path, save_all=True, append_images=images[1:], duration=pause, loop=0)


def _distinct(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The colours that occur, and which of them each pixel has."""
    rows = pixels.reshape(-1, 3)
    _, first, places = np.unique(rows @ [65536, 256, 1], return_index=True, return_inverse=True)
    return rows[first], places


def _palette(colours: np.ndarray, counts: np.ndarray, name: str) -> np.ndarray:
    """The scale, white and black; then, one by one, the colour that is served worst so far."""
    scale = colormaps[name](np.linspace(0, 1, _ON_THE_SCALE), bytes=True)[:, :3]
    palette = [*scale, (255, 255, 255), (0, 0, 0)]
    errors = KDTree(palette).query(colours)[0]
    weights = counts**0.3  # wide areas show bands, and the fringes of lines do not
    while len(palette) < 256:
        palette.append(colours[(weights * errors).argmax()])
        errors = np.minimum(errors, np.linalg.norm(colours - np.array(palette[-1], float), axis=1))
    return np.array(palette, dtype=np.uint8)
