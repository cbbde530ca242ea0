"""An image, stretched over the x-y extent of a mesh."""

from pathlib import Path

import numpy as np

from ..errors import InputError

ENDINGS = (
    ".png",
    ".jpg",
    ".jpeg",
    ".tif",
    ".tiff",
    ".bmp",
    ".gif",
    ".webp",
    ".pgm",
    ".ppm",
    ".pbm",
)


def read(path: Path) -> np.ndarray:
    """Brightness from 0 for the darkest pixel to 1 for the brightest, with the bottom row first."""
    from PIL import Image, ImageOps

    try:
        with Image.open(path) as file:
            image = ImageOps.exif_transpose(file)
            white = 65535 if image.mode.startswith("I") else 1 if image.mode == "F" else 255
            if white == 255:  # transparent parts count as white paper
                image = Image.alpha_composite(
                    Image.new("RGBA", image.size, "white"), image.convert("RGBA")
                )
                image = image.convert("L")
            grey = np.asarray(image, dtype=np.float64)[::-1]
    except Exception as error:
        raise InputError(f"cannot read the image {path}: {error}", "initial.file") from None
    return (grey - grey.min()) / np.ptp(grey) if np.ptp(grey) else grey / white


def sample(brightness: np.ndarray, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Bilinear values at the points x, of shape (3, n), in a box from `low` to `high`."""
    from scipy.ndimage import map_coordinates

    pixels = []
    for axis, count in zip((1, 0), brightness.shape, strict=True):
        width = high[axis] - low[axis]
        fraction = (x[axis] - low[axis]) / width if width else np.full(x.shape[1], 0.5)
        pixels.append(fraction * count - 0.5)
    return map_coordinates(brightness, pixels, order=1, mode="nearest").clip(0, 1)
