"""A generated mesh inside a checkpoint, so that a resumed run need not trust gmsh to repeat it."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..readers.meshes.data import SimplexMesh
from ..storage import archive
from .domain import Domain, FileDomain

type Packed = tuple[dict[str, Any] | None, dict[str, np.ndarray]]


def pack(domain: Domain) -> Packed:
    """A description, and arrays by their names in the file."""
    generated = domain.generated if isinstance(domain, FileDomain) else None
    if generated is None or (mesh := generated.arrays) is None:
        return None, {}
    arrays = {"points": mesh.points, "cells": mesh.cells, "pairs": mesh.pairs}
    arrays |= {f"boundary_{i}": rows for i, rows in enumerate(mesh.boundaries.values())}
    about = {"recipe": generated.recipe, "boundaries": [*mesh.boundaries], "aliases": mesh.aliases}
    arrays |= {f"region_{i}": rows for i, rows in enumerate(mesh.regions.values())}
    about |= {"regions": [*mesh.regions], "region_aliases": mesh.region_aliases}
    about |= {"strays": mesh.strays}
    return about, {f"mesh/{name}": values for name, values in arrays.items()}


def vertices(folder: Path) -> int | None:
    """How many the mesh of the run in that folder has."""
    if not os.path.exists(folder / archive.CHECKPOINT):
        return None
    return archive.read(folder / archive.CHECKPOINT)[0]["mesh"]["vertices"]


def find(folder: Path, recipe: str) -> SimplexMesh | None:
    """The mesh of the run in that folder, if it was made by the same recipe."""
    if not os.path.exists(folder / archive.CHECKPOINT):
        return None
    state, arrays = archive.read(folder / archive.CHECKPOINT)
    about = state["generated"]
    if about is None or about["recipe"] != recipe:
        return None
    boundaries = {name: arrays[f"mesh/boundary_{i}"] for i, name in enumerate(about["boundaries"])}
    return SimplexMesh(
        arrays["mesh/points"],
        arrays["mesh/cells"],
        boundaries,
        about["aliases"],
        arrays["mesh/pairs"],
        # Older checkpoints have none of these.
        regions={n: arrays[f"mesh/region_{i}"] for i, n in enumerate(about.get("regions", ()))},
        region_aliases=about.get("region_aliases", {}),
        strays=about.get("strays", {}),
    )
