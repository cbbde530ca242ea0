"""The pages of a TIFF file, as a viewer shows them."""

import contextlib
import logging
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

LOSSY = "JPEG blurs the ids; save it as PNG, or as TIFF with another compression"
_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_LUMA = np.array([0.299, 0.587, 0.114])
_MOST_PIXELS = 2e8  # of a page, which is about what Pillow takes of other formats
# For each value of the Orientation tag: whether rows are columns, and the axes to reverse then.
_UPRIGHT = {2: (False, [1]), 3: (False, [0, 1]), 4: (False, [0]), 5: (True, []), 6: (True, [1])}
_UPRIGHT |= {7: (True, [0, 1]), 8: (True, [0])}


class Deep(NamedTuple):
    """A page of more than 8 bits, or of signed values. Both arrays are 1 for the full value."""

    grey: np.ndarray
    alpha: np.ndarray | float
    kind: str


def is_tiff(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in _MARKS


def pages(path: Path) -> list[Any]:
    """Each is `Deep` or a Pillow image. Previews and masks are left out."""
    return _read(path, _image)


def samples(path: Path) -> list[np.ndarray]:
    """The numbers that each page stores, by row, column and channel."""

    def exact(page: Any, pixels: np.ndarray) -> np.ndarray:
        if page.compression.name == "JPEG":
            raise ValueError(LOSSY)
        return pixels

    return [np.atleast_3d(np.asarray(page)) for page in _read(path, exact)]


def _read(path: Path, convert: Callable[[Any, np.ndarray], Any]) -> list[Any]:
    import tifffile

    with _strict(), tifffile.TiffFile(path) as file:
        listed: list[Any] = [page.aspage() for page in file.pages]
        if not listed:
            raise ValueError("it has no pages")
        shown = [page for page in listed if not (page.is_reduced or page.is_mask)] or listed[:1]
        _require_one_stack(shown, listed[0].description)
        return [image for page in shown for image in _images(page, path, convert)]


@contextlib.contextmanager
def _strict() -> Iterator[None]:
    """Where a file is cut short, tifffile logs an error and gives the pages that are left."""
    errors: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or "invalid page offset" in record.getMessage():
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if broken := [error for error in errors if "TiffPages" in error]:
        raise ValueError(f"it is damaged or cut short: {broken[0].partition('> ')[2]}")


def _require_one_stack(shown: list[Any], description: str) -> None:
    """ImageJ, OME and tifffile keep channels, slices and times in one run of pages."""
    counts = re.findall(r'\b(channels|slices|frames|Size[CZT])="?(\d+)', description)
    is_colour = shown[0].samplesperpixel > 1
    axes = [f"{k} = {n}" for k, n in counts if int(n) > 1 and not (is_colour and k == "SizeC")]
    if shape := re.match(r'\{"shape": \[([\d, ]+)\]', description):
        lengths = [int(n) for n in shape[1].split(",") if int(n) > 1]
        axes = [f"{n} pages" for n in lengths[: -sum(n > 1 for n in shown[0].shape)]]
    if len(shown) > 1 and len(axes) > 1:
        raise ValueError(f"it is a hyperstack ({', '.join(axes)}); save one channel at one time")
    if (images := re.search(r"(?m)^images=(\d+)", description)) and int(images[1]) > len(shown):
        raise ValueError(f"it announces {images[1]} pages, but lists {len(shown)}")


def _images(page: Any, path: Path, convert: Callable[[Any, np.ndarray], Any]) -> Iterator[Any]:
    from PIL import Image
    from tifffile import COMPRESSION, PHOTOMETRIC, TIFF

    if math.prod(page.shaped[1:4]) > _MOST_PIXELS:
        raise ValueError(f"a page has over {_MOST_PIXELS:.0e} pixels")
    ends = np.add(page.dataoffsets, page.databytecounts)
    if not len(ends) or ends.max() > page.parent.filehandle.size:
        raise ValueError("it is cut short")
    is_raw_ycbcr = page.photometric == PHOTOMETRIC.YCBCR and page.compression != COMPRESSION.JPEG
    is_unknown = page.compression not in TIFF.DECOMPRESSORS or page.compression == COMPRESSION.OJPEG
    if is_unknown or is_raw_ycbcr:  # old kinds of 8 bits or fewer, which libtiff alone decodes
        with Image.open(path) as file:
            file.seek(page.index)
            yield file.copy()
        return
    swaps, flipped = _UPRIGHT.get(page.tags.valueof("Orientation"), (False, []))
    for planes in np.moveaxis(page.asarray(squeeze=False, maxworkers=1), 0, -1):
        pixels = planes.reshape(*planes.shape[:2], -1)
        yield convert(page, np.flip(pixels.swapaxes(0, 1) if swaps else pixels, tuple(flipped)))


def _image(page: Any, pixels: np.ndarray) -> Any:
    """From samples by row, column and channel."""
    from PIL import Image

    if pixels.dtype.kind not in "buif":
        raise ValueError(f"its pixels are not real numbers, but {pixels.dtype}")
    bits = int(np.max(page.bitspersample))
    if not isinstance(page.bitspersample, int):  # tifffile scales unequal samples up to the type
        bits = 8 * pixels.itemsize
    full = 1 if pixels.dtype.kind == "f" else 2 ** (bits - (pixels.dtype.kind == "i")) - 1
    colour, count = _colour(page, pixels, full)
    extras = [*map(int, page.extrasamples)] or [2] * (pixels.shape[2] == count + 1)
    if count == 1 and pixels.shape[2] > 1 and not any(extras):
        raise ValueError(f"it has {pixels.shape[2]} channels, and they are no colours; save one")
    alpha: Any = 1.0
    if kind := next(filter(None, extras), 0):
        alpha = (pixels[..., count + extras.index(kind)] / full).clip(0, 1)
        if kind == 1:  # the colour is multiplied by it already
            colour = colour / np.where(alpha > 0, alpha, 1)[..., None]
    if bits > 8 or pixels.dtype.kind in "if":
        grey = colour @ _LUMA if colour.shape[2] == 3 else colour[..., 0]
        return Deep(grey, alpha, "float" if pixels.dtype.kind == "f" else f"{bits} bits")
    channels = np.dstack([colour, np.broadcast_to(alpha, colour.shape[:2])])
    return Image.fromarray(np.rint(255 * channels.clip(0, 1)).astype(np.uint8))


def _colour(page: Any, pixels: np.ndarray, full: int) -> tuple[np.ndarray, int]:
    """Grey, or red, green and blue, and the number of samples that they come from."""
    name = getattr(page.photometric, "name", page.photometric)
    values = pixels / np.float64(full)
    if "PhotometricInterpretation" not in page.tags and full > 255:
        name = "MINISBLACK"
    match name:
        case "MINISBLACK" | "CFA":
            return values[..., :1], 1
        case "MINISWHITE":
            return 1 - values[..., :1], 1
        case "RGB" | "YCBCR":  # JPEG's decoder gives red, green and blue
            return values[..., :3], 3
        case "PALETTE":
            table = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
            return table[pixels[..., 0].astype(np.intp)] / 255, 1
        case "SEPARATED" if pixels.shape[2] >= 4:
            return (1 - values[..., :3]) * (1 - values[..., 3:4]), 4
        case "CIELAB" | "ICCLAB":
            return values[..., :1], 3
    raise ValueError(f"its colours are of the kind {name}; save it in grey or RGB")
