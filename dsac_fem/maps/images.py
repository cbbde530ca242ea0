"""Labelled images, stacks and arrays."""

from pathlib import Path
from typing import Any

import numpy as np

from ..initial import grid, tiff
from .map import UNINDEXED, VOID, Map, Raster, as_labels

_THICKEST_LINE = 4  # pixels


def read(path: Path) -> Map:
    """A grey value is an id, and so is a colour. What is transparent is void."""
    pages = tiff.samples(path) if tiff.is_tiff(path) else _frames(path)
    if len({page.shape for page in pages}) > 1:
        raise ValueError(f"its {len(pages)} pages differ in size or in kind, so are no stack")
    pixels = np.array(pages)[:, ::-1]
    has_alpha = pixels.shape[3] in (2, 4)
    colour = pixels[..., : pixels.shape[3] - has_alpha]
    if (colour != colour[..., :1]).any() and colour.shape[3] > 1:
        if colour.shape[3] != 3 or colour.dtype.kind != "u" or colour.itemsize > 2:
            raise ValueError(f"it has {pixels.shape[3]} channels, and they are no colours")
        colour = colour @ 256 ** (colour.itemsize * np.array([[2], [1], [0]]))
    labels = as_labels(colour[..., 0])
    return _map(np.where(pixels[..., -1] == 0, VOID, labels) if has_alpha else labels)


def read_array(path: Path) -> Map:
    return of_array(grid.read(path))


def of_array(array: np.ndarray) -> Map:
    return _map(as_labels(array))


def _map(labels: np.ndarray) -> Map:
    raster = Raster.even(labels.shape[::-1], (1, 1, 1))
    labels = labels.reshape(raster.shape)
    if _are_lines(labels, raster):
        labels = np.where(labels == 0, UNINDEXED, labels)
    shades = (labels[labels >= 0].min(), labels.max()) if labels.max() > 0 else ()
    doubts = tuple(
        f"the id {shade} is a network of thin lines, and counts as one grain; if those are "
        "boundaries, give them the id 0, and each grain an id of its own"
        for shade in shades
        if _is_network(labels == shade)
    )
    return Map(raster, labels, is_stretched=True, doubts=doubts)


def _is_network(is_line: np.ndarray) -> bool:
    """Whether it is thin, and cuts the rest into three pieces or more."""
    from scipy import ndimage

    return is_line.ndim > 1 and ndimage.label(~is_line)[1] > 2 and _is_thin(is_line)


def _is_thin(is_line: np.ndarray) -> bool:
    from scipy import ndimage

    return not ndimage.minimum_filter(is_line, _THICKEST_LINE + 1).any()


def _are_lines(labels: np.ndarray, raster: Raster) -> bool:
    """Whether the zeros are thin lines between all the grains, as a watershed leaves them."""
    is_zero, flat = labels == 0, labels.ravel()
    if labels.ndim < 2 or not is_zero.any() or len(np.unique(labels[labels > 0])) < 2:
        return False
    pairs = ((flat[first], flat[second]) for first, second in raster.neighbours())
    is_apart = not any(((a > 0) & (b > 0) & (a != b)).any() for a, b in pairs)
    return is_apart and _is_thin(is_zero)


def _frames(path: Path) -> list[np.ndarray]:
    """By row, column and channel. One image with a palette has its indices."""
    from PIL import Image, ImageOps, ImageSequence, UnidentifiedImageError

    try:
        with Image.open(path) as file:
            if file.format in ("JPEG", "MPO"):
                raise ValueError(tiff.LOSSY)
            frames = [ImageOps.exif_transpose(frame) for frame in ImageSequence.Iterator(file)]
    except UnidentifiedImageError:
        raise ValueError("it is damaged, or no image") from None
    if len({(frame.mode, bytes(frame.getpalette() or ())) for frame in frames}) > 1:
        frames = [frame.convert("RGBA") for frame in frames]
    return [_channels(frame) for frame in frames]


def _channels(frame: Any) -> np.ndarray:
    """Without a channel for it, an image may still name values that are transparent."""
    pixels, clear = np.atleast_3d(np.asarray(frame)), frame.info.get("transparency")
    if clear is None or pixels.shape[2] in (2, 4):
        return pixels
    is_palette = frame.mode == "P"
    alpha = np.asarray(frame.convert("RGBA"))[..., 3] if is_palette else (pixels != clear).any(2)
    return np.dstack([pixels, alpha])
