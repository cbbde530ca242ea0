"""Labelled images, stacks and arrays."""

import numpy as np

from ..readers.images import Picture
from ..readers.maps.map import UNINDEXED, VOID, Map, Raster, as_labels

_THICKEST_LINE = 4  # pixels


def of_picture(picture: Picture, is_old: bool = False) -> Map:
    """A grey value is an id, and so is a colour. What is transparent is void."""
    if picture.is_lossy:
        raise ValueError("JPEG blurs the ids; save it as PNG, or as TIFF with another compression")
    if picture.grey is None:
        return _map(as_labels(picture.samples), is_old)
    pixels = picture.samples
    has_alpha = pixels.shape[3] in (2, 4)
    colour = pixels[..., : pixels.shape[3] - has_alpha]
    if (colour != colour[..., :1]).any() and colour.shape[3] > 1:
        if colour.shape[3] != 3 or colour.dtype.kind != "u" or colour.itemsize > 2:
            raise ValueError(f"it has {pixels.shape[3]} channels, and they are no colours")
        colour = colour @ 256 ** (colour.itemsize * np.array([[2], [1], [0]]))
    labels = as_labels(colour[..., 0])
    return _map(np.where(pixels[..., -1] == 0, VOID, labels) if has_alpha else labels, is_old)


def _map(labels: np.ndarray, is_old: bool) -> Map:
    """Thin lines between the grains, in the darkest or the lightest shade, are no grain."""
    from scipy import ndimage

    raster = Raster.even(labels.shape[::-1], (1, 1, 1))
    labels = labels.reshape(raster.shape)
    if _are_lines(labels, raster):
        labels = np.where(labels == 0, UNINDEXED, labels)
    elif labels.max() > 0 and not is_old:
        shades = labels[labels >= 0].min(), labels.max()
        if len(lines := [shade for shade in shades if _is_network(labels == shade)]) == 1:
            labels = np.where(labels == lines[0], UNINDEXED, labels)
            if np.ptp(labels[labels >= 0]) == 0:  # a tracing, whose grains are all of one shade
                labels = np.where(labels < 0, labels, ndimage.label(labels >= 0)[0])
    return Map(raster, labels, is_stretched=True)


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
