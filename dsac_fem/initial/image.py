"""The brightness of an image, or of a stack of them."""

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from . import tiff

ENDINGS = (
    ".png", ".apng", ".jpg", ".jpeg", ".jp2", ".tif", ".tiff", ".bmp", ".gif", ".webp", ".tga",
    ".pgm", ".ppm", ".pbm", ".pnm",
)  # fmt: skip
_NEARLY_WHITE = 0.75


def read(path: Path) -> np.ndarray:
    """Brightness from 0 for the darkest pixel to 1 for the brightest, by page, row and column.

    The bottom row comes first.
    """
    from PIL import Image

    try:
        pages = tiff.pages(path) if tiff.is_tiff(path) else _frames(path)
        kinds = {(p.grey.shape, p.kind) if isinstance(p, tiff.Deep) else p.size for p in pages}
        if len(kinds) > 1:
            raise ValueError(f"its {len(pages)} pages differ in size or bit depth, so are no stack")
        is_deep = isinstance(pages[0], tiff.Deep)
        grey = (_deep(pages) if is_deep else np.array(_flattened(pages)) / 255)[:, ::-1]
        if not np.isfinite(grey).all():
            raise ValueError("some of its pixels are not finite")
    except Exception as error:
        is_foreign = isinstance(error, Image.UnidentifiedImageError)
        cause = "it is damaged, or no image" if is_foreign else error
        raise InputError(f"cannot read the image {path}: {cause}", "initial.file") from None
    return (grey - grey.min()) / np.ptp(grey) if np.ptp(grey) else grey


def _frames(path: Path) -> list[Any]:
    """All frames, upright, without the previews that cameras add. They are as `tiff.pages` has."""
    from PIL import Image, ImageOps, ImageSequence

    frames: list[Any] = []
    with Image.open(path) as file:
        for stored in [file] if file.format == "MPO" else ImageSequence.Iterator(file):
            frame: Any = ImageOps.exif_transpose(stored)
            if frame.mode[0] in "IF":
                values, clear = np.asarray(frame, np.float64), frame.info.get("transparency")
                full = 1 if frame.mode == "F" else 65535
                frame = tiff.Deep(values / full, 1.0 * (values != clear), frame.mode[0])
            frames.append(frame)
    return frames


def _flattened(pages: list[Any]) -> list[np.ndarray]:
    """8-bit pages in grey, on white paper, or on black if what they show is nearly white."""
    from PIL import Image

    ink = cover = 0.0
    for page in pages:
        grey, alpha = np.asarray(page.convert("RGBA").convert("LA"), np.float64).T
        ink, cover = ink + (grey * alpha).sum(), cover + alpha.sum()
    is_light = ink > _NEARLY_WHITE * 255 * cover
    paper = Image.new("RGBA", pages[0].size, "black" if is_light else "white")
    return [
        np.asarray(Image.alpha_composite(paper, page.convert("RGBA")).convert("L"))
        for page in pages
    ]


def _deep(pages: list[tiff.Deep]) -> np.ndarray:
    """On the same paper as `_flattened`."""
    ink = sum((page.grey * page.alpha).sum() for page in pages)
    cover = sum(np.broadcast_to(page.alpha, page.grey.shape).sum() for page in pages)
    paper = 0.0 if ink > _NEARLY_WHITE * cover else 1.0
    return np.array([page.grey * page.alpha + paper * (1 - page.alpha) for page in pages])
