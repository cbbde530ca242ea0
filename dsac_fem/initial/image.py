"""The brightness of an image, or of a stack of them."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError

ENDINGS = (
    ".png", ".apng", ".jpg", ".jpeg", ".jp2", ".tif", ".tiff", ".bmp", ".gif", ".webp", ".tga",
    ".pgm", ".ppm", ".pbm", ".pnm",
)  # fmt: skip
_NEARLY_WHITE = 0.75 * 255
_DESCRIPTION, _PAGE_KIND = 270, 254  # TIFF tags


def read(path: Path) -> np.ndarray:
    """Brightness from 0 for the darkest pixel to 1 for the brightest, by page, row and column.

    The bottom row comes first.
    """
    from PIL import Image

    try:
        with Image.open(path) as file:
            pages = _pages(file)
        mode = pages[0].mode
        white = 65535 if mode.startswith("I") else 1 if mode == "F" else 255
        grey = np.array(_flattened(pages) if white == 255 else _deep(pages), np.float64)[:, ::-1]
        if not np.isfinite(grey).all():
            raise ValueError("some of its pixels are not finite")
    except Exception as error:
        is_foreign = isinstance(error, Image.UnidentifiedImageError)
        cause = (
            "it is damaged, or no image, or has pixels such as 64-bit floats, which need a .npy"
            if is_foreign
            else error
        )
        raise InputError(f"cannot read the image {path}: {cause}", "initial.file") from None
    return (grey - grey.min()) / np.ptp(grey) if np.ptp(grey) else grey / white


def _pages(file: Any) -> list[Any]:
    """All pages or frames, upright, without the previews that cameras and microscopes add."""
    from PIL import ImageOps, ImageSequence

    description = str(getattr(file, "tag_v2", {}).get(_DESCRIPTION, ""))
    pages: list[Any] = []
    previews: list[Any] = []
    for page in [file] if file.format == "MPO" else ImageSequence.Iterator(file):
        is_preview = getattr(page, "tag_v2", {}).get(_PAGE_KIND, 0) & 1
        (previews if is_preview else pages).append(ImageOps.exif_transpose(page))
    pages = pages or previews[:1]
    if len({(page.size, page.mode[0] if page.mode[0] in "IF" else "") for page in pages}) > 1:
        raise ValueError(f"its {len(pages)} pages differ in size or bit depth, so are no stack")
    # ImageJ and OME keep channels, slices and times in one run of pages.
    counts = re.findall(r'\b(channels|slices|frames|Size[CZT])="?(\d+)', description)
    is_colour = len(pages[0].getbands()) > 1
    axes = [f"{k} = {n}" for k, n in counts if int(n) > 1 and not (is_colour and k == "SizeC")]
    if len(pages) > 1 and len(axes) > 1:
        raise ValueError(f"it is a hyperstack ({', '.join(axes)}); save one channel at one time")
    if (images := re.search(r"(?m)^images=(\d+)", description)) and int(images[1]) > len(pages):
        raise ValueError(f"it announces {images[1]} pages, but lists {len(pages)}")
    return pages


def _flattened(pages: list[Any]) -> list[np.ndarray]:
    """8-bit pages in grey, on white paper, or on black if what they show is nearly white."""
    from PIL import Image

    ink = cover = 0.0
    for page in pages:
        grey, alpha = np.asarray(page.convert("RGBA").convert("LA"), np.float64).T
        ink, cover = ink + (grey * alpha).sum(), cover + alpha.sum()
    paper = Image.new("RGBA", pages[0].size, "black" if ink > _NEARLY_WHITE * cover else "white")
    return [
        np.asarray(Image.alpha_composite(paper, page.convert("RGBA")).convert("L"))
        for page in pages
    ]


def _deep(pages: list[Any]) -> np.ndarray:
    """Pages of 16 or 32 bits. One value may stand for transparent, and gets the same paper."""
    grey = np.array([np.asarray(page) for page in pages], np.float64)
    if (key := pages[0].info.get("transparency")) is not None and (clear := grey == key).any():
        is_light = not clear.all() and grey[~clear].mean() > 257 * _NEARLY_WHITE
        grey[clear] = 0 if is_light else 65535
    return grey
