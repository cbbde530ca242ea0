"""The last state of a result folder, with the orientations of its grains."""

import dataclasses
from pathlib import Path

from ..analysis.appearance import appearance_of
from ..analysis.run import Run, has_grains
from ..initial import mesh_file
from . import fields
from .map import Map


def read(path: Path, field: str | None) -> Map:
    run = Run(path)
    if not (field or has_grains(run)):
        raise ValueError("it holds a run of one phase field, and no grains")
    reached, seen = mesh_file.later_time(run.folder), appearance_of(run)
    return dataclasses.replace(
        fields.read(mesh_file.last_file(run.folder), field),
        orientations=seen.orientations,
        properties=seen.properties,
        y_down=seen.y_down,
        unit=seen.unit,
        doubts=(f"it got to t = {reached:g}, but its last snapshot is older",) if reached else (),
    )
