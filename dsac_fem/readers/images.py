"""Images and stacks, through Pillow and tifffile, and NumPy's arrays."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..runtime import arguments
from . import tiff

ENDINGS = (
    ".png", ".apng", ".jpg", ".jpeg", ".jp2", ".tif", ".tiff", ".bmp", ".gif", ".webp", ".tga",
    ".pgm", ".ppm", ".pbm", ".pnm",
)  # fmt: skip
_NEARLY_WHITE, _LUMA = 0.75, [0.299, 0.587, 0.114]


class Picture(NamedTuple):
    """Its arrays go by page, row and column, with the bottom row first.

    Attributes:
        samples: The numbers that it stores, with a last axis for the channels, or its array.
        grey: Its brightness, unless it is an array. That is 1 for white, or 255 in bytes.
        is_lossy: Whether JPEG has blurred it.
    """

    samples: np.ndarray
    grey: np.ndarray | None = None
    is_lossy: bool = False


def read_array(path: Path) -> Picture:
    with path.open("rb") as file:
        array = np.lib.format.read_array(file, allow_pickle=False)
        if file.read(6) == np.lib.format.MAGIC_PREFIX:
            raise ValueError("it holds several arrays; save one")
    return Picture(arguments.grid(array, "file"))


def read(path: Path) -> Picture:
    """What is transparent lies on white paper, or on black if the rest is nearly white."""
    pages, is_lossy = tiff.pages(path) if tiff.is_tiff(path) else _frames(path)
    shown = [_shown(page) for page in pages]
    if len({(pixels.shape[:2], pixels.dtype) for pixels in shown}) > 1:
        raise ValueError(f"its {len(pages)} pages differ in size or bit depth, so are no stack")
    is_even = len({page.samples.shape for page in pages}) == 1
    samples = np.array([page.samples for page in pages] if is_even else shown)
    grey = _flat_bytes(shown) if shown[0].dtype == np.uint8 else _flat(np.array(shown))
    return Picture(samples[:, ::-1], grey[:, ::-1], is_lossy)


def _frames(path: Path) -> tuple[list[tiff.Page], bool]:
    """Upright, and without the previews that cameras add."""
    from PIL import Image, ImageOps, ImageSequence, UnidentifiedImageError

    try:
        with Image.open(path) as file:
            stored = [file] if file.format == "MPO" else ImageSequence.Iterator(file)
            frames = [ImageOps.exif_transpose(frame) for frame in stored]
    except UnidentifiedImageError:
        raise ValueError("it is damaged, or no image") from None
    if len({(frame.mode, bytes(frame.getpalette() or ())) for frame in frames}) > 1:
        frames = [frame.convert("RGBA") for frame in frames]
    return [*map(tiff.Page.of, frames)], file.format in ("JPEG", "MPO")


def _shown(page: tiff.Page) -> np.ndarray:
    """Bytes of red, green, blue and alpha; or for more than 8 bits, floats of grey and alpha."""
    if page.image is not None:
        return np.asarray(page.image.convert("RGBA"))
    channels, count = page.samples / np.float64(page.white), 1 + 2 * (page.samples.shape[2] > 2)
    colour = 1 - channels[..., :count] if page.is_inverted else channels[..., :count]
    alpha: Any = channels[..., count].clip(0, 1) if channels.shape[2] == count + 1 else 1
    if page.white > 255 or page.samples.dtype.kind in "if":
        grey = colour @ _LUMA if count == 3 else colour[..., 0]
        return np.dstack([grey, np.broadcast_to(alpha, grey.shape)])
    found = np.empty((*colour.shape[:2], 4), np.uint8)
    found[..., :3], found[..., 3] = np.rint(255 * colour), np.rint(255 * alpha)
    return found


def _flat_bytes(pages: list[np.ndarray]) -> np.ndarray:
    from PIL import Image

    images = [*map(Image.fromarray, pages)]
    pairs = (np.asarray(image.convert("LA"), float).reshape(-1, 2) for image in images)
    ink, cover = np.sum([(own[:, 0] @ own[:, 1], own[:, 1].sum()) for own in pairs], axis=0)
    shade = "black" if ink > _NEARLY_WHITE * 255 * cover else "white"
    paper = Image.new("RGBA", images[0].size, shade)
    return np.array([np.asarray(Image.alpha_composite(paper, own).convert("L")) for own in images])


def _flat(pixels: np.ndarray) -> np.ndarray:
    ink, alpha = pixels[..., 0] * pixels[..., 1], pixels[..., 1]
    return ink + (ink.sum() <= _NEARLY_WHITE * alpha.sum()) * (1 - alpha)
