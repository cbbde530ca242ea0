"""Inverse-pole-figure colours: which direction of each crystal points along z."""

import re
from typing import Any

import numpy as np

from ..crystals.orientations import Orientations
from ..crystals.symmetry import GROUPS, rotation, rotations

_SLACK = 1e-6  # degrees
_PIXELS = 150  # across a key


def colours_of(orientations: Orientations) -> np.ndarray:
    """Red, green and blue from 0 to 1, for each row."""
    directions = rotation().from_quat(orientations.quaternions).inv().apply([0, 0, 1])
    found = np.empty_like(directions)
    for phase, group in orientations.groups.items():
        rows = orientations.phases == phase
        found[rows] = _colours(_in_sector(directions[rows], group), group)
    return found


def draw_key(axis: Any, group: str, title: str) -> None:
    """The sector of directions, in stereographic projection."""
    start, end = GROUPS[group].wedge
    azimuths = np.radians(np.linspace(start, end, 91))
    rim = np.tan(_widest(azimuths, group) / 2) * np.exp(1j * azimuths)
    outline = rim if end - start == 360 else np.r_[0, rim, 0]
    extent = outline.real.min(), outline.real.max(), outline.imag.min(), outline.imag.max()
    x, y = np.meshgrid(*(np.linspace(*ends, _PIXELS) for ends in (extent[:2], extent[2:])))
    directions = (
        np.stack([2 * x, 2 * y, 1 - x * x - y * y], axis=-1) / (1 + x * x + y * y)[..., None]
    )
    colours = _colours(directions.reshape(-1, 3), group).reshape(directions.shape)
    (border,) = axis.fill(outline.real, outline.imag, fill=False, linewidth=0.6, clip_on=False)
    axis.imshow(colours, origin="lower", extent=extent).set_clip_path(border)
    corners = GROUPS[group].corners.split()
    pole = {1: "z", 3: "001", 4: "0001"}[len(corners[0].replace("-", ""))]
    middle = outline[:-1].mean()
    for name, point in dict(zip([pole, *corners], [0, rim[0], rim[-1]], strict=True)).items():
        away = np.exp(1j * np.angle(point - middle))
        axis.annotate(
            "$" + re.sub(r"-(\d)", r"\\bar{\1}", name) + "$",
            (point.real, point.imag),
            xytext=(14 * away.real, 9 * away.imag),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8,
            annotation_clip=False,
        )
    axis.set_title(title, fontsize=9, pad=20)
    axis.set_axis_off()


def _in_sector(directions: np.ndarray, group: str) -> np.ndarray:
    """Of the equivalents of each direction in the group's wedge, the one nearest to z."""
    images = np.einsum("sij,nj->nsi", rotations(group).as_matrix(), directions)
    images, (start, end) = np.concatenate([images, -images], axis=1), GROUPS[group].wedge
    past = (np.degrees(np.arctan2(images[..., 1], images[..., 0])) - start + _SLACK) % 360
    heights = np.where(
        (past <= end - start + 2 * _SLACK) | (images[..., 2] > 1 - 1e-12), images[..., 2], -2
    )
    return images[np.arange(len(images)), heights.argmax(axis=1)]


def _colours(directions: np.ndarray, group: str) -> np.ndarray:
    """Red at the pole, and from green to blue along the rim."""
    start, end = np.radians(GROUPS[group].wedge)
    middle = (start + end) / 2
    turn = np.angle((directions[:, 0] + 1j * directions[:, 1]) * np.exp(-1j * middle))
    along = (0.5 + turn / (end - start)).clip(0, 1)
    out = (np.arccos(directions[:, 2].clip(-1, 1)) / _widest(middle + turn, group)).clip(0, 1)
    found = np.sqrt(np.column_stack([1 - out, out * (1 - along), out * along]))
    return found / found.max(axis=1, keepdims=True)


def _widest(azimuths: np.ndarray, group: str) -> np.ndarray:
    """The angle from the pole to the rim of the sector. A cube's ends where x or y equals z."""
    is_cubic = group.startswith("m-3")
    return np.arctan2(1, is_cubic * np.maximum(np.abs(np.cos(azimuths)), np.abs(np.sin(azimuths))))
