"""The grains' own numbers: a sheet with a row for each id."""

from typing import Any

import numpy as np

from ..errors import InputError
from .maps.map import MOST_ID
from .sheet import Sheet


class Table:
    def __init__(self, given: Any) -> None:
        self._sheet = sheet = Sheet(given, "grain", is_id=True)
        self.names = [name for name in sheet.cells if name != "grain"]
        ids = sheet.numbers("grain")
        if (is_bad := ~((ids == np.rint(ids)) & (ids >= 0) & (ids <= MOST_ID))).any():
            raise sheet.error("grain", int(is_bad.argmax()), "is no whole number from 0 on")
        self._order = np.argsort(ids, kind="stable")
        self._ids = ids[self._order].astype(np.int64)
        if len(twice := self._order[1:][np.diff(self._ids) == 0]):
            raise sheet.error("grain", int(twice[0]), "is listed twice")

    def columns(self, names: list[str], ids: np.ndarray) -> dict[str, np.ndarray]:
        """The numbers of these grains."""
        rows = self._rows_of(ids)
        found = {name: self._sheet.numbers(name)[rows] for name in names}
        for name, values in found.items():
            if not (finite := np.isfinite(values)).all():
                raise self._sheet.error(name, int(rows[finite.argmin()]), "is no finite number")
        return found

    def kinds(self, name: str, ids: np.ndarray) -> np.ndarray:
        """A column of whole numbers, or of words, which then count from 1."""
        rows = self._rows_of(ids)
        if ((numbers := self._sheet.numbers(name)[rows]) % 1 == 0).all():
            return numbers.astype(int)
        return np.unique(np.array(self._sheet.cells[name])[rows], return_inverse=True)[1] + 1

    def _rows_of(self, ids: np.ndarray) -> np.ndarray:
        if len(lacking := np.setdiff1d(ids, self._ids)):
            more = f", and {len(lacking) - 1} more" if len(lacking) > 1 else ""
            raise InputError(f"{self._sheet.source} lacks the grain {lacking[0]}{more}", "table")
        return self._order[np.searchsorted(self._ids, ids)]
