"""Where one mesh is too coarse: by its own vertices, by the look-out's, and by `Refine.where`."""

import dataclasses

import numpy as np

from ..formula.graph import Node
from ..mesh.refinement.carrier import Carrier
from ..mesh.refinement.trees import Wishes
from ..mesh.regions import ALL, Selection
from ..runtime import parallel
from ..stepping.protocols import Model
from ..stepping.traits import Feature
from . import marking
from .hidden import Boxes
from .marking import Look, mesh_of

_PATIENCE = 3.0  # times too much variation across a cell, before the mesh changes


class Watch:
    """All is collective.

    Args:
        model: The model on the mesh.
        lookout: The model on an even mesh that sees the data between this one's vertices.
        where: The graph of `Refine.where`.
    """

    def __init__(self, model: Model, lookout: Model | None, where: Node | None) -> None:
        self.trees, self.lookout = mesh_of(model).trees, lookout
        trees, self._comm = self.trees, model.discretisation.comm
        self._where = None if where is None else Feature(where)
        finest = np.minimum(trees.finest, trees.aligned)  # they differ after a resume
        self._all, self._coarser = (
            _boxes(model),
            _boxes(model, trees.generations < finest[trees.roots]),
        )
        if lookout is not None:
            self._carry, finer = Carrier(mesh_of(model), mesh_of(lookout)), mesh_of(lookout).trees
            ahead = finer.generations - finer.generations_without(self._carry.is_new)
            self._hidden = _boxes(lookout, ahead > 0)  # its cells inside larger ones of ours
            self._magnification = 2.0 ** (ahead[ahead > 0] / trees.coarse.dimension)

    def is_content(self, look: Look) -> bool:
        """Whether no cell that could be finer has too much of an excess."""
        look = dataclasses.replace(look, harmless=max(look.harmless, _PATIENCE))
        if look.most_faint <= 1:  # it cannot be the worst, and takes a reduction
            look = dataclasses.replace(look, most_faint=0)
        found = self._excess(look, self._coarser).max(initial=0)
        if self.lookout is not None:
            hidden = marking.excess(self._from_lookout(look), self._hidden) * self._magnification
            found = max(found, hidden.max(initial=0))
        return parallel.largest(self._comm, np.array(found)) <= _PATIENCE

    def needed(self, look: Look) -> float:
        """About how many cells the field needs, by what the vertices show."""
        look = dataclasses.replace(look, harmless=marking.MARKED)
        coarse, excess = self.trees.coarse, self._excess(look, self._all)
        mine = (excess.clip(max=1) ** coarse.dimension).sum()
        return parallel.total(self._comm, mine) + len(coarse.ids) / 4

    def wishes(self, look: Look, band: float, keeps_cells: bool) -> list[Wishes]:
        """The look-out only asks for its own vertices. A mesh with those sees for itself."""
        excess = self._excess(look, self._all)
        found = [marking.wishes(self.trees, excess, band, keeps_cells)]
        if self.lookout is not None:
            finer = mesh_of(self.lookout).trees
            excess = marking.excess(self._from_lookout(look), _boxes(self.lookout))
            nothing = np.full(len(finer.ids), np.nan)
            found.append(
                Wishes(finer, finer.depths(marking.goals(finer, excess)), nothing, nothing)
            )
        return found

    def _excess(self, look: Look, boxes: Boxes) -> np.ndarray:
        found = marking.excess(look, boxes)
        if self._where is None:
            return found
        return np.maximum(found, marking.MARKED * (boxes.bounds(self._where, look.times).high > 0))

    def _from_lookout(self, look: Look) -> Look:
        assert self.lookout is not None
        fields = {name: variable.glimpse(self._carry) for name, variable in look.fields.items()}
        return Look(self.lookout, fields, look.last, look.times, harmless=look.harmless)


def _boxes(model: Model, chosen: Selection = ALL) -> Boxes:
    own = model.discretisation
    return Boxes(own, own.space.dofmap.list[: own.cell_count][chosen])
