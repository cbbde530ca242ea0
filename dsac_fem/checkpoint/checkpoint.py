"""A state in a file, in the order of the mesh's own vertices, so that any ranks can read it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..mesh import stored
from ..mesh.refinement.domain import RefinedDomain
from ..models.allen_cahn.nodal import NodalEquation
from ..runtime import parallel
from ..stepping.state import State
from ..storage import archive, files
from ..version import __version__
from . import identity


@dataclass(frozen=True)
class Contents:
    path: Path
    plain: dict[str, Any]
    arrays: dict[str, np.ndarray]  # on rank 0
    refined: list[np.ndarray]  # the keys, leaves and aligned of an adaptive mesh, or nothing


class Checkpoint:
    """For the states on one mesh. Rank 0 gathers and writes them. All methods are collective.

    Args:
        nodal: The equation on that mesh.
        safeguards: The scheme's.
        refine: What tells the settings of an adaptive mesh from any others.
    """

    def __init__(self, nodal: NodalEquation, safeguards: bool, refine: str | None) -> None:
        self._nodal, self._safeguards, self._refine = nodal, safeguards, refine
        self._discretisation, self._comm = nodal.discretisation, nodal.discretisation.comm
        domain = nodal.discretisation.domain
        self._coarse = domain.trees.coarse.domain if isinstance(domain, RefinedDomain) else domain
        self._identity = {
            "mesh": identity.of_mesh(self._coarse),
            "model": identity.of_model(nodal, nodal.equation.bounds),
        }
        ids = nodal.discretisation.numbering.ids
        self._counts = self._comm.allgather(len(ids))
        all_ids = self._gather(ids)
        self._order = np.argsort(all_ids)
        self._ids = all_ids[self._order]

    def write(self, path: Path, state: State, notes: dict[str, Any]) -> None:
        if state.last.step == 0:  # the user may have written into it
            state.initial = identity.moments(self._discretisation, state.levels[0])
        plain, past = state.pack()
        about, arrays = stored.pack(self._coarse)
        plain |= self._identity | {
            "version": __version__,
            "fields": ["phi"],
            "forcing": identity.of_forcing(self._nodal, self._nodal.equation.bounds, state.last.t),
            "generated": about,
            "refine": self._refine,
            "output": notes,
        }
        arrays["vertex_ids"] = self._ids
        if isinstance(domain := self._discretisation.domain, RefinedDomain):
            numbering = self._discretisation.numbering
            keys = domain.trees.keys[domain.vertices[numbering.nodes[numbering.dofs]]]
            arrays["refined/keys"] = self._gather(keys)[self._order]
            arrays["refined/leaves"] = domain.trees.leaves
            arrays["refined/aligned"] = domain.trees.aligned
        for age, level in enumerate(past):
            arrays[f"fields/phi/{age}"] = self._gather(level)[self._order]
        previous = path.with_stem(f"{path.stem}.previous")
        parallel.on_root(
            self._comm, lambda: files.replace(path, archive.encode(plain, arrays), previous)
        )

    def load(self, path: Path, present: State) -> Contents:
        """The contents of a checkpoint on this coarse mesh. They are to replace `present`."""
        plain, arrays = parallel.on_root(self._comm, lambda: archive.read(path)) or ({}, {})
        plain = self._comm.bcast(plain)
        self._require_mesh(path, plain)
        names = "refined/keys", "refined/leaves", "refined/aligned"
        refined = self._comm.bcast([arrays[name] for name in names if name in arrays])
        if bool(refined) != isinstance(self._discretisation.domain, RefinedDomain):
            raise _refusal(path, "mesh", [f"[refine], which was {'on' if refined else 'off'}"])
        if present.last.step == 0:
            ours = identity.moments(self._discretisation, present.levels[0])
            # Other settings give another first mesh, and so the same data another fingerprint.
            if plain.get("refine") != self._refine:
                plain["initial"] = ours
            elif identity.differences({"": plain["initial"]}, {"": ours}):
                parallel.warn(
                    self._comm, "the initial data has changed, which a resumed run ignores"
                )
        return Contents(path, plain, arrays, refined)

    def read(self, contents: Contents) -> tuple[State, dict[str, Any]]:
        """The state and the notes, if they fit this model on the very mesh that they are from."""
        plain, arrays = contents.plain, contents.arrays
        if contents.refined and not parallel.from_root(
            self._comm, lambda: np.array_equal(arrays["vertex_ids"], self._ids)
        ):
            raise _refusal(contents.path, "mesh", ["its refinement"])
        self._require_model(contents.path, plain)
        ages = range(len(plain["taus"]) + 1)
        past = [self._scatter(arrays.get(f"fields/phi/{age}")) for age in ages]
        return State.unpack(plain, past), plain["output"]

    def _require_mesh(self, path: Path, plain: dict[str, Any]) -> None:
        if changed := identity.differences(plain["mesh"], self._identity["mesh"]):
            hint = " (from Python, read_mesh(..., reuse=folder) takes a geometry's stored mesh)"
            if not plain["generated"]:
                has_fewer = plain["mesh"]["vertices"] > self._identity["mesh"]["vertices"]
                same_cells = plain["mesh"]["cells"] == self._identity["mesh"]["cells"]
                hint = " (join = false leaves a mesh unwelded)" if has_fewer and same_cells else ""
            raise _refusal(path, "mesh", changed, hint)

    def _require_model(self, path: Path, plain: dict[str, Any]) -> None:
        nodal, model, equation = self._nodal, self._identity["model"], self._nodal.equation
        bounds = equation.bounds
        if self._refine and not equation.given_bounds and any(m.wells_vary for m in equation.media):
            # They were found on the finest cells, which may have been others.
            model = identity.of_model(nodal, bounds := tuple(plain["model"]["bounds"]))
        model = model | identity.of_forcing(nodal, bounds, plain["last"]["t"])
        if changed := identity.differences(plain["model"] | plain["forcing"], model):
            raise _refusal(path, "model", changed)
        extrema = np.array([plain["last"]["min"], plain["last"]["max"]])
        if self._safeguards and equation.outside(extrema).any():
            raise InputError("must stay off to resume, as phi has left its bounds", "safeguards")

    def _gather(self, values: np.ndarray) -> np.ndarray:
        is_root = self._comm.rank == 0
        everything = np.empty(sum(self._counts) if is_root else 0, dtype=values.dtype)
        self._comm.Gatherv(values, (everything, self._counts) if is_root else None)
        return everything

    def _scatter(self, ordered: np.ndarray | None) -> np.ndarray:
        everything, mine = np.empty(len(self._order)), np.empty(self._counts[self._comm.rank])
        everything[self._order] = ordered
        self._comm.Scatterv((everything, self._counts) if self._comm.rank == 0 else None, mine)
        return mine


def _refusal(path: Path, what: str, changed: list[str], hint: str = "") -> InputError:
    return InputError(
        f"cannot resume from {path}: the {what} has changed, in {', '.join(changed)}. "
        f"Undo the change{hint}, or start again with --overwrite or in another folder"
    )
