"""The profile of a flat interface at rest with ε = 1, and the cells that it needs."""

import functools
import math

import numpy as np

from ...formula.evaluation import Batch
from .edges import ADDED, Correction

# Cells across the width, from the most that are ever asked for to the fewest. For the quartic, the
# last are as large as ε.
_ACROSS = math.sqrt(8) * np.geomspace(4, 1, 57)
_MOST_ERROR = 0.01  # of the interface energy
SLACK = 6.0  # a force this many times what a mesh can hold gives a speed that is 1.4% too low
_ADDED_ENERGY = Batch([ADDED.energy])


class Profile:
    """It has φ′² / 2 = H, the height of the potential over its wells.

    Attributes:
        tilt: The difference in depth between the wells, which is not in H.
        energy: ∫ φ′².
        gap: Between the wells.
        width: That over the steepest slope.
        beta: ∫ φ″² / (12 ∫ φ′⁴).
    """

    def __init__(self, phi: np.ndarray, heights: np.ndarray, tilt: float) -> None:
        self._phi, self._heights, self.tilt, spacing = phi, heights, tilt, phi[1] - phi[0]
        slopes = np.sqrt(2 * heights)
        middles = ((slopes[1:] + slopes[:-1]) / 2).clip(1e-4 * slopes.max())
        self.energy = float(middles.sum() * spacing)
        self.gap = float(phi[-1] - phi[0])
        self.width = self.gap / float(slopes.max())
        relative = middles / slopes.max()  # so that no units overflow
        bends = np.diff(slopes) / slopes.max() / spacing
        self.beta = float(relative @ bends**2 / (12 * (relative**3).sum()))
        self._places = np.append(0, np.cumsum(spacing / middles))
        self._places -= self._places[slopes.argmax()]
        self.faults = functools.cache(self._faults)

    def fewest_cells(self, correction: Correction, radius: float) -> float:
        """Across the width, for an interface that is driven as by a radius of that many widths.

        With fewer its energy would be off, or the mesh would hold it back.
        """
        errors, pinning = self.faults(correction)
        is_good = np.logical_and.accumulate(
            (errors < _MOST_ERROR) & (SLACK * pinning * radius * self.width < 1)
        )
        return float(_ACROSS[max(is_good.sum() - 1, 0)])

    def _faults(self, correction: Correction) -> tuple[np.ndarray, np.ndarray]:
        """For each of `_ACROSS`: the error in the energy, and the curvature that a grid can hold.

        Both come from the profile's energy on a line of nodes, as it is shifted along that.
        """
        sizes = self.width / _ACROSS[:, None, None]
        nodes = np.arange(-60, 61) + np.arange(4)[:, None] / 4
        phi = np.interp(sizes * nodes, self._places, self._phi)
        d = np.diff(phi)
        edges = d * d / 2 + _ADDED_ENERGY({"d": d, **correction._asdict()})[0]
        bulk = np.interp(phi, self._phi, self._heights)
        energies = ((edges / sizes).sum(axis=2) + (bulk * sizes).sum(axis=2)) / self.energy
        # A profile that relaxes to the nodes is held up to a third more.
        pinning = 4 / 3 * np.pi * np.ptp(energies, axis=1) / sizes.ravel()
        return np.abs(energies.mean(axis=1) - 1), pinning


def profile_of(wells: tuple[float, float], energies: np.ndarray) -> Profile | None:
    """From the potential at even steps between its wells. A tilt is taken out by mirroring it."""
    heights, tilt = energies - energies[0], abs(float(energies[-1] - energies[0]))
    if tilt > 1e-6 * heights.max():
        heights = (heights + heights[::-1] - heights[-1]) / 2
    else:
        tilt = 0.0
    if not heights.max() > 1e-13 * np.abs(energies).max():
        return None
    return Profile(np.linspace(*wells, len(heights)), heights.clip(0), tilt)
