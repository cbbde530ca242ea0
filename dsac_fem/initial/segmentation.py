"""From a map as it was read to one in which every site has the id of a grain."""

import dataclasses
import math
from typing import NamedTuple, Self

import numpy as np

from ..analysis.shapes import components
from ..crystals.orientations import UNLIKE, Orientations
from ..crystals.symmetry import CUBIC, laue_group
from ..errors import InputError
from ..readers.maps.map import UNINDEXED, VOID, Map, Raster
from .kinds import FromFile

_THRESHOLD, _SMALLEST = 5.0, 10
_DEEP = 5  # pixels from the nearest grain: no longer a blur at a boundary
_EXTREMES = "-1", CUBIC, "6/mmm"


class Parting(NamedTuple):
    """How grains are found, as in `FromFile`. `group` stands in for the symmetries of the file."""

    threshold: float | None = None
    smallest: int | None = None
    angles: str | None = None
    group: str | None = None

    @classmethod
    def of(cls, file: FromFile | None, group: str | None) -> Self:
        return cls(file.threshold, file.smallest, file.angles, group) if file else cls(group=group)


class Grained(NamedTuple):
    """
    Attributes:
        map: Its labels are all ids, and its orientations those of the grains.
        void: For each site, 0 in the material, 1 in void next to it, and 2 in other void.
        reassigned: The number of pixels that went to their neighbours.
        account: What was done, in words.
    """

    map: Map
    void: np.ndarray | None
    reassigned: int
    account: str


class _Links(NamedTuple):
    """The neighbouring pixels that are under a threshold apart: their two rows, and the degrees."""

    ends: np.ndarray
    angles: np.ndarray


def grained(found: Map, parting: Parting, is_old: bool = False) -> Grained:
    """For a run that `is_old`, nothing is refused that could be guessed, and there are no pores."""
    threshold, smallest, unit, group = parting
    labels, doubts, faults, how = found.labels, [*found.doubts], [*found.faults], ""
    measured = found.measured and with_groups(found.measured.orientations(unit), group)
    orientations = found.orientations and with_groups(found.orientations, group)
    if found.measured and not unit:
        faults += filter(None, [found.measured.doubt()])
    if found.needs_ids:
        assert measured is not None
        threshold, smallest = threshold or _THRESHOLD, smallest or min(_SMALLEST, len(measured.ids))
        links, how = _links(found, measured, threshold), f", parted at {threshold:g}°"
        if measured.is_assumed_cubic and _depends_on_symmetry(found, measured, threshold):
            faults.append(
                "it does not say what its crystals are, which decides its grains; set `symmetry`"
            )
        labels = _segmented(found, measured, links, smallest)
    elif threshold or smallest:
        doubts.append("it has ids, so threshold and smallest have no effect")
    if faults and not is_old:
        raise ValueError(faults[0])
    if labels.max() < 0:
        hint = f" of {smallest} pixels; lower `smallest`, or raise `threshold`" if how else ""
        raise ValueError(f"it has no grain{hint}")
    properties = found.properties
    if measured:
        orientations = measured.averaged(own := labels.flat[measured.ids])
        if isinstance(found.sites, Raster):
            links = links if found.needs_ids else _links(found, measured, UNLIKE)
            properties = {"grain": orientations.ids, "kam": _kam(own, orientations.ids, links)}
    filled, depths = _filled(found, labels)
    if not is_old and (depths[labels == UNINDEXED] > _DEEP).any():
        labels = np.where(_pores(found, labels), VOID, labels)
    if (deepest := depths[labels == UNINDEXED].max(initial=0)) > _DEEP:
        doubts.append(
            f"some pixels went to grains up to {deepest:.0f} pixels away; if they are grains of "
            "their own, lower `smallest`"
        )
    said = [f"{len(np.unique(labels[labels >= 0])):,} grains{how}"]
    if lost := np.count_nonzero(labels == UNINDEXED):
        unindexed = np.count_nonzero((labels == UNINDEXED) & (found.labels == UNINDEXED))
        small = f" and {lost - unindexed:,} in parts of under {smallest} pixels" if how else ""
        said.append(
            f"{lost:,} of {labels.size:,} pixels were reassigned to their neighbours: "
            f"{unindexed:,} unindexed{small}"
        )
    if (is_void := labels == VOID).any():
        said.append(f"{is_void.sum():,} pixels are void")
    void = is_void * (1 + (depths > 1.5)).astype(np.int8) if is_void.any() else None
    done = dataclasses.replace(
        found,
        labels=filled,
        measured=None,
        orientations=orientations,
        properties=properties,
        doubts=tuple(doubts),
    )
    return Grained(done, void, int(lost), "; ".join(said))


def with_groups(orientations: Orientations, group: str | None) -> Orientations:
    """With our names for the symmetries that a file gives its phases, or else with this one."""
    if group:
        return orientations.with_symmetry(group)
    given = orientations.symmetries
    try:
        groups = {
            phase: laue_group(given[phase]) for phase in orientations.groups if phase in given
        }
    except InputError as error:
        raise InputError(f"it needs `symmetry`, as it has the {error.args[0]}") from None
    return dataclasses.replace(orientations, symmetries=groups)


def _links(found: Map, measured: Orientations, threshold: float) -> _Links:
    assert isinstance(found.sites, Raster)
    rows, links, angles = np.full(found.labels.size, -1, np.int32), [], []
    rows[measured.ids] = np.arange(len(measured.ids))
    for pair in found.sites.neighbours():
        ends = rows[np.array(pair)]
        ends = ends.compress((ends >= 0).all(axis=0), axis=1)
        is_close = (between := measured.misorientations(*ends)) < min(threshold, UNLIKE)
        links.append(ends.compress(is_close, axis=1))
        angles.append(between[is_close].astype(np.float32))
    return _Links(np.concatenate(links, axis=1), np.concatenate(angles))


def _depends_on_symmetry(found: Map, measured: Orientations, threshold: float) -> bool:
    """Every Laue group lies between none and that of a cube or of a hexagonal prism."""
    kinds = (dict.fromkeys(measured.groups, own) | {**measured.symmetries} for own in _EXTREMES)
    links = (_links(found, dataclasses.replace(measured, symmetries=k), threshold) for k in kinds)
    return len({len(own.angles) for own in links}) > 1


def _pores(found: Map, labels: np.ndarray) -> np.ndarray:
    """The thick patches without a grain, of which the file says that most is unindexed."""
    from scipy import ndimage

    is_lost, steps = labels == UNINDEXED, found.sites.steps[::-1] / found.sites.steps.max()
    depths = ndimage.distance_transform_edt(np.pad(is_lost, 1), steps)[(slice(1, -1),) * len(steps)]
    if depths.max() <= _DEEP:
        return np.zeros_like(is_lost)
    reach = ndimage.distance_transform_edt(depths <= _DEEP, steps)
    # From its core, a patch reaches as far as the corners of a square one would.
    patches, count = ndimage.label(is_lost & (reach <= _DEEP * math.sqrt(labels.ndim)))
    shares = ndimage.mean(found.labels == UNINDEXED, patches, np.arange(count) + 1)
    has_core = np.isin(np.arange(count) + 1, patches[depths > _DEEP])  # or it only lies near one
    return np.append(False, has_core & (shares > 0.5))[patches]


def _kam(labels: np.ndarray, ids: np.ndarray, links: _Links) -> np.ndarray:
    """The mean angle of the links within each of these grains. `labels` are those of the rows."""
    places = np.where(labels >= 0, np.searchsorted(ids, labels), len(ids)).astype(np.int32)
    first, second = places[links.ends]
    first[first != second] = len(ids)
    sums, counts = (np.bincount(first, own, len(ids) + 1)[:-1] for own in (links.angles, None))
    return sums / counts.clip(1)


def _segmented(found: Map, measured: Orientations, links: _Links, smallest: int) -> np.ndarray:
    """Ids count from 1, in the order in which the rows of the map come to the grains."""
    count, parts = components(len(measured.ids), *links.ends)
    firsts = np.full(count, found.labels.size)
    np.minimum.at(firsts, parts, measured.ids)
    kept = np.flatnonzero(np.bincount(parts) >= smallest)
    ids = np.full(count, UNINDEXED)
    ids[kept[np.argsort(firsts[kept])]] = np.arange(len(kept)) + 1
    labels = found.labels.copy()
    labels.flat[measured.ids] = ids[parts]
    return labels


def _filled(found: Map, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The id of the nearest grain at each site, and the distance to it in pixels."""
    from scipy.ndimage import distance_transform_edt

    if labels.min() >= 0:
        return labels, np.zeros(labels.shape, np.int8)
    if not isinstance(found.sites, Raster):
        raise ValueError("some of its ids are negative or missing")
    steps = found.sites.steps[::-1] / found.sites.steps.max()
    depths, nearest = distance_transform_edt(labels < 0, steps, return_indices=True)
    return labels[tuple(nearest)], depths
