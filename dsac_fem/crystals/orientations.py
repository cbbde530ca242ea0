"""The orientations and the phases of pixels, or of grains."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping
from typing import Self

import numpy as np

from . import symmetry
from .symmetry import CUBIC, rotation

EULER = ("phi1", "Phi", "phi2")
UNLIKE = 180.0  # the misorientation between two phases


def from_euler(angles: np.ndarray, degrees: bool = True) -> np.ndarray:
    """Quaternions from rows of Bunge's angles. `Rotation.from_euler("ZXZ")` is far slower."""
    first, second, third = np.transpose(np.radians(angles) if degrees else angles) / 2
    tilt = np.sin(second) * np.exp(1j * (first - third))
    turn = np.cos(second) * np.exp(1j * (first + third))
    return np.column_stack([tilt.real, tilt.imag, turn.imag, turn.real])


def commonest(labels: np.ndarray, phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The labels that occur, and the phase that each has most often."""
    (ids, grains), known = np.unique(labels, return_inverse=True), np.unique(phases)
    counts = [np.bincount(grains, phases == phase) for phase in known]
    return ids, known[np.argmax(counts, axis=0)] if len(known) else known


@dataclasses.dataclass(frozen=True)
class Orientations:
    """
    Attributes:
        ids: What each row belongs to. For `of` they must rise.
        quaternions: As SciPy has them. Each turns the sample's axes into the crystal's. They are
            NaN where only the phase is known.
        phases: The number of each row's phase.
        symmetries: The Laue group of each phase. One that is missing counts as cubic.
    """

    ids: np.ndarray
    quaternions: np.ndarray
    phases: np.ndarray
    symmetries: Mapping[int, str]

    @classmethod
    def listed(
        cls,
        ids: np.ndarray,
        quaternions: np.ndarray,
        phases: np.ndarray | None = None,
        group: str | None = None,
    ) -> Self:
        """From rows in any order, which have one symmetry."""
        order, phases = np.argsort(ids), np.ones(len(ids)) if phases is None else phases
        phases = phases.astype(int)[order]
        groups = dict.fromkeys(np.unique(phases).tolist(), group) if group else {}
        return cls(ids.astype(np.int64)[order], quaternions[order], phases, groups)

    @classmethod
    def from_table(cls, columns: Mapping[str, np.ndarray], symmetries: Mapping[str, str]) -> Self:
        """The inverse of `table` and `symmetries`, as JSON holds those."""
        quaternions = from_euler(np.column_stack([columns[name] for name in EULER]))
        found = cls.listed(columns["grain"], quaternions, columns["phase"])
        return dataclasses.replace(found, symmetries={int(k): v for k, v in symmetries.items()})

    @functools.cached_property
    def table(self) -> dict[str, np.ndarray]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # at Φ = 0 it says that φ2 is taken as 0
            angles = rotation().from_quat(self.quaternions).as_euler("ZXZ", degrees=True)
        columns = dict(zip(EULER, angles.round(9).T % 360, strict=True))
        return {"grain": self.ids, "phase": self.phases} | columns

    @functools.cached_property
    def groups(self) -> dict[int, str]:
        """Of the phases that occur."""
        return {k: self.symmetries.get(k, CUBIC) for k in np.unique(self.phases).tolist()}

    @property
    def is_assumed_cubic(self) -> bool:
        return not self.groups.keys() <= self.symmetries.keys()

    def with_symmetry(self, group: str | None) -> Self:
        groups = dict.fromkeys(self.groups, group) if group else self.symmetries
        return dataclasses.replace(self, symmetries=groups)

    def of(self, ids: np.ndarray) -> Self:
        """A row for each of these ids. One that is not listed has NaN, and the phase 1."""
        quaternions, phases = np.full((len(ids), 4), np.nan), np.ones(len(ids), int)
        is_listed = np.isin(ids, self.ids)
        rows = np.searchsorted(self.ids, ids[is_listed])
        quaternions[is_listed], phases[is_listed] = self.quaternions[rows], self.phases[rows]
        return type(self)(ids, quaternions, phases, self.symmetries)

    def misorientations(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Between these rows, in degrees."""
        found = np.full(len(first), UNLIKE)
        for rows in symmetry.chunks(len(first)):
            a, b = first[rows], second[rows]
            for phase, group in self.groups.items():
                both = (self.phases[a] == phase) & (self.phases[b] == phase)
                ends = (self.quaternions.take(own[both], axis=0) for own in (a, b))
                found[rows][both] = symmetry.angles(next(ends), next(ends), group)
        return found

    def averaged(self, labels: np.ndarray) -> Self:
        """For each label from 0 on, of which every row has one: its commonest phase, and the mean
        orientation of the rows in that."""
        rows = np.flatnonzero(labels >= 0)
        ids, phases = commonest(labels[rows], self.phases[rows])
        grains = np.searchsorted(ids, labels[rows])
        is_own = self.phases[rows] == phases[grains]
        rows, grains = rows[is_own], grains[is_own]
        # The first guess is a row from the middle of the grain, where strays are the rarest.
        sizes = np.bincount(grains)
        middles = np.argsort(grains, kind="stable")[np.cumsum(sizes) - (sizes + 1) // 2]
        guesses, means = self.quaternions[rows[middles]], np.zeros((len(ids), 4))
        for phase, group in self.groups.items():
            members = np.flatnonzero(phases[grains] == phase)
            for part in (members[chunk] for chunk in symmetry.chunks(len(members))):
                own = self.quaternions.take(rows[part], axis=0)
                near = symmetry.nearest(own, guesses.take(grains[part], axis=0), group)
                for column, values in zip(means.T, near.T, strict=True):  # far quicker than rows
                    np.add.at(column, grains[part], values)
        means /= np.linalg.norm(means, axis=1, keepdims=True)
        return type(self)(ids.astype(np.int64), means, phases, self.symmetries)


UNKNOWN = Orientations(np.empty(0, np.int64), np.empty((0, 4)), np.empty(0, int), {})
