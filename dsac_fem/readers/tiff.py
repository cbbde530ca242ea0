"""The pages of a TIFF file, as a viewer shows them."""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PLAIN = "MINISBLACK", "MINISWHITE", "RGB", "CFA"  # the kinds of colour that need no Pillow
_MOST_PIXELS = 2e8  # of a page, which is about what Pillow takes of other formats
# For each value of the Orientation tag: whether rows are columns, and the axes to reverse then.
_UPRIGHT = {2: (False, [1]), 3: (False, [0, 1]), 4: (False, [0]), 5: (True, []), 6: (True, [1])}
_UPRIGHT |= {7: (True, [0, 1]), 8: (True, [0])}


class Page(NamedTuple):
    """The `samples` of an image, by row, column and channel.

    They run from 0 for black to `white`, unless it `is_inverted` or Pillow's `image` shows it.
    """

    samples: np.ndarray
    white: float = 1
    is_inverted: bool = False
    image: Any = None

    @classmethod
    def of(cls, image: Any) -> Self:
        """Without a channel for it, an image may still name values that are transparent."""
        image = image.convert("RGB") if image.mode == "CMYK" else image
        samples, clear = np.atleast_3d(np.asarray(image)), image.info.get("transparency")
        white = {"I": 65535, "F": 1}.get(image.mode[0], 255)
        if clear is not None and samples.shape[2] not in (2, 4):
            alpha = np.asarray(image.convert("RGBA"))[..., 3] if image.mode == "P" else None
            samples = np.dstack(
                [samples, white * (samples != clear).any(2) if alpha is None else alpha]
            )
        return cls(samples, white, image=image if white == 255 else None)


def is_tiff(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in _MARKS


def pages(path: Path) -> tuple[list[Page], bool]:
    """Without previews and masks, and whether JPEG has blurred them."""
    import tifffile

    # Where a file is cut short, tifffile logs that and gives the pages that are left.
    logged: Any = []
    logging.getLogger("tifffile").filters = [logged.append]
    with tifffile.TiffFile(path) as file:
        listed: list[Any] = [page.aspage() for page in file.pages]
        if not listed or any("TiffPages" in record.getMessage() for record in logged):
            raise ValueError("it is damaged or cut short")
        shown = [page for page in listed if not (page.is_reduced or page.is_mask)] or listed[:1]
        _require_one_stack(shown, listed[0].description)
        found = [layer for page in shown for layer in _layers(page, path)]
    return found, shown[0].compression == tifffile.COMPRESSION.JPEG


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


def _layers(page: Any, path: Path) -> Iterator[Page]:
    from PIL import Image
    from tifffile import TIFF

    if math.prod(page.shaped[1:4]) > _MOST_PIXELS:
        raise ValueError(f"a page has over {_MOST_PIXELS:.0e} pixels")
    ends = np.add(page.dataoffsets, page.databytecounts)
    if not len(ends) or ends.max() > page.parent.filehandle.size:
        raise ValueError("it is cut short")
    colours, kind = getattr(page.photometric, "name", ""), page.dtype.kind
    if colours == "PALETTE" and page.bitspersample > 8:
        shades = (page.colormap.T >> 8).astype(np.uint8)[indices := page.asarray()]
        yield Page(indices[..., None], image=Image.fromarray(shades))
        return
    if colours not in _PLAIN or page.compression not in TIFF.DECOMPRESSORS:
        with Image.open(path) as file:
            file.seek(page.index)
            yield Page.of(file.copy())
        return
    if kind not in "buif":
        raise ValueError(f"its pixels are not real numbers, but {page.dtype}")
    if (count := page.samplesperpixel) > 1 and colours != "RGB" and not any(page.extrasamples):
        raise ValueError(f"it has {count} channels, and they are no colours; save one")
    white = 1 if kind == "f" else 2 ** (int(np.max(page.bitspersample)) - (kind == "i")) - 1
    is_inverted = colours == "MINISWHITE" and (
        white < 256 or 262 in page.tags
    )  # or it is a default
    swaps, flipped = _UPRIGHT.get(page.tags.valueof("Orientation"), (False, []))
    for planes in np.moveaxis(page.asarray(squeeze=False, maxworkers=1), 0, -1):
        pixels = planes.reshape(*planes.shape[:2], -1)
        upright = np.flip(pixels.swapaxes(0, 1) if swaps else pixels, tuple(flipped))
        yield Page(upright, white, is_inverted)
