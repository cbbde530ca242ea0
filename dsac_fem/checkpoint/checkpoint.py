"""A state in a file, in the order of the mesh's own vertices, so that any ranks can read it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..mesh import stored
from ..mesh.order import VertexOrder
from ..runtime import parallel
from ..stepping.bounds import outside
from ..stepping.protocols import Model
from ..stepping.state import State
from ..storage import archive, files
from ..version import __version__
from . import formulas, identity
from .origin import is_sampled


@dataclass(frozen=True)
class Contents:
    path: Path
    plain: dict[str, Any]
    arrays: dict[str, np.ndarray]  # on rank 0
    refinement: dict[str, np.ndarray]  # of an adaptive mesh, on all ranks

    @property
    def is_corrected(self) -> bool:
        return archive.space_of(self.plain) == "corrected"


class Checkpoint:
    """For the states on one mesh. Rank 0 gathers and writes them. All methods are collective.

    Args:
        model: The model on that mesh.
        refine: What tells the settings of an adaptive mesh from any others.
    """

    def __init__(self, model: Model, refine: str | None) -> None:
        self._model, self._refine = model, refine
        self._discretisation, self._comm = model.discretisation, model.discretisation.comm
        self._mesh = identity.of_mesh(self._discretisation.coarsest)
        self._order = VertexOrder(self._discretisation.numbering)

    def write(self, path: Path, state: State, notes: dict[str, Any]) -> None:
        discretisation, order = self._discretisation, self._order
        if state.last.step == 0:  # the user may have written into it
            state.initial = state.fingerprint(discretisation.numbering)
        about, arrays = stored.pack(discretisation.coarsest)
        plain = state.plain() | self._model.fingerprint(state.last.t)
        plain |= {"mesh": self._mesh, "generated": about, "refine": self._refine}
        plain["space"] = discretisation.space_name
        own = self._model.formulas()
        plain["formulas"] = {key: formulas.packed(graph) for key, graph in own.graphs.items()}
        plain["facts"] = own.facts
        plain |= {"version": __version__, "output": notes}
        arrays |= {"vertex_ids": order.ids} | _under("refined", discretisation.refinement(order))
        for name, variable in state.fields.items():
            arrays |= _under(f"fields/{name}", variable.packed(len(state.taus) + 1, order))
        previous = path.with_stem(f"{path.stem}.previous")
        parallel.on_root(
            self._comm, lambda: files.replace(path, archive.encode(plain, arrays), previous)
        )

    def load(self, path: Path) -> Contents:
        """The contents of a checkpoint on this coarse mesh."""
        plain, arrays = parallel.on_root(self._comm, lambda: archive.read(path)) or ({}, {})
        plain = self._comm.bcast(plain)
        self._require_mesh(path, plain)
        if self._model.setup.scheme.space not in (None, was := archive.space_of(plain)):
            raise _refusal(path, "scheme", [f'its space, which was "{was}"'])
        refinement = self._comm.bcast(_within("refined", arrays))
        if bool(refinement) != self._discretisation.is_refined:
            raise _refusal(path, "mesh", [f"[refine], which was {'on' if refinement else 'off'}"])
        return Contents(path, plain, arrays, refinement)

    def require_origin(self, contents: Contents, present: State) -> None:
        """Refuse a checkpoint whose run began with other data than that of this state."""
        plain, ours = contents.plain, present.initial
        if present.last.step == 0:  # the user may have written into it
            ours = present.fingerprint(self._discretisation.numbering)
        if plain["initial"] is None and not self._refine:  # it began with an earlier model
            return
        if not identity.differences({"": plain["initial"]}, {"": ours}):
            return
        # Other settings give an adaptive mesh other first cells, and the same data other values.
        origin, is_alike = plain.get("origin"), plain.get("refine") == self._refine
        is_alike &= contents.is_corrected == self._discretisation.is_corrected or not self._refine
        if self._refine and not origin:  # an older checkpoint cannot tell
            if is_alike:
                parallel.warn(self._comm, "the initial data may have changed, which is ignored")
            return
        changed = ["its values"]
        if origin and not (is_alike and any(map(is_sampled, origin.values()))):
            changed = identity.differences(origin, present.origin or {})
        if changed:
            raise _refusal(contents.path, "initial data", changed)

    def read(self, contents: Contents, present: State) -> tuple[State, dict[str, Any]]:
        """The state and the notes, if they fit this model on the very mesh that they are from."""
        plain, arrays = contents.plain, contents.arrays
        if contents.refinement and not parallel.from_root(
            self._comm, lambda: np.array_equal(arrays["vertex_ids"], self._order.ids)
        ):
            raise _refusal(contents.path, "mesh", ["its refinement"])
        self._require_model(contents.path, plain, present)
        count = len(plain["taus"]) + 1
        fields = {
            name: variable.unpacked(_within(f"fields/{name}", arrays), count, self._order)
            for name, variable in present.fields.items()
        }
        return present.like(plain, fields), plain["output"]

    def _require_mesh(self, path: Path, plain: dict[str, Any]) -> None:
        if changed := identity.differences(plain["mesh"], self._mesh):
            hint = " (from Python, read_mesh(..., reuse=folder) takes a geometry's stored mesh)"
            if not plain["generated"]:
                has_fewer = plain["mesh"]["vertices"] > self._mesh["vertices"]
                same_cells = plain["mesh"]["cells"] == self._mesh["cells"]
                hint = " (join = false leaves a mesh unwelded)" if has_fewer and same_cells else ""
            raise _refusal(path, "mesh", changed, hint)

    def _require_model(self, path: Path, plain: dict[str, Any], present: State) -> None:
        if plain["fields"] != [*present.fields]:
            raise _refusal(path, "model", [f"its fields, which were {', '.join(plain['fields'])}"])
        model, last = self._model, plain["last"]
        old = {part: plain[part] for part in ("model", "forcing")}
        new = model.fingerprint(last["t"], old)
        changed = identity.differences(*(f["model"] | f["forcing"] for f in (old, new)))
        if not changed and "formulas" in plain:
            own = model.formulas()
            changed = identity.differences(plain["facts"], {**own.facts})
            changed += parallel.from_root(
                self._comm, lambda: formulas.changed(plain["formulas"], own)
            )
        if changed:
            raise _refusal(path, "model", changed)
        extrema = np.array([last["min"], last["max"]])
        bounds = plain.get("bounds") or model.bounds
        if model.setup.scheme.safeguards and outside(extrema, bounds).any():
            raise InputError("must stay off to resume, as phi has left its bounds", "safeguards")


def _under(group: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {f"{group}/{name}": values for name, values in arrays.items()}


def _within(group: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    prefix = f"{group}/"
    return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}


def _refusal(path: Path, what: str, changed: list[str], hint: str = "") -> InputError:
    return InputError(
        f"cannot resume from {path}: the {what} has changed, in {', '.join(changed)}. "
        f"Undo the change{hint}, or start again with --overwrite or in another folder"
    )
