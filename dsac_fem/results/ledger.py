"""The files that grow with a run: history.csv, a model's tables, and the index of the snapshots."""

import contextlib
from collections.abc import Mapping
from pathlib import Path

from ..record import Step
from ..storage import archive, files, history, series, tables


class Ledger:
    """For rank 0 alone. The files stay open until `resources` closes."""

    def __init__(
        self, folder: Path, rows: bytes, bodies: dict[str, bytes], resources: contextlib.ExitStack
    ) -> None:
        self._folder, self._resources = folder, resources
        self._history = self._opened(folder / archive.HISTORY, rows)
        self._tables = {k: self._opened(tables.path_of(folder, k), v) for k, v in bodies.items()}
        self._listed = 0
        self._counts = {"history": rows.count(b"\n")} | {
            k: v.count(b"\n") for k, v in bodies.items()
        }

    def reopen(self, resources: contextlib.ExitStack) -> bool:
        """Go on at the ends of the files, unless one has changed since the last checkpoint."""
        if not all(file.is_as_synced() for file in self._csv_files()):
            return False
        self._resources, self._listed = resources, 0
        for file in self._csv_files():
            file.open(resources)
        return True

    def add_row(self, record: Step) -> None:
        self._history.append(history.row(record))
        self._counts["history"] += 1

    def add_tables(self, found: Mapping[str, tables.Columns]) -> None:
        for name, file in self._tables.items():
            if "t" in found[name]:
                file.append(tables.rows(found[name]))
                self._counts[name] += len(found[name]["t"])

    def sync(self) -> dict[str, int]:
        """Returns the number of lines in each CSV file, by its name without the ending."""
        for file in self._csv_files():
            file.sync()
        return self._counts.copy()

    def list_snapshots(self, times: list[float]) -> None:
        new = enumerate(times[self._listed :], self._listed)
        entries = b"".join(series.entry(number, t) for number, t in new)
        if not entries:  # readers fail on an empty index, so it starts with its first entry
            return
        if self._listed:
            self._index.append(entries)
        else:
            self._index: files.GrowingFile = self._opened(
                self._folder / series.INDEX, series.HEAD + entries, series.FOOT
            )
        self._listed = len(times)

    def _csv_files(self) -> list[files.GrowingFile]:
        return [self._history, *self._tables.values()]

    def _opened(self, path: Path, body: bytes, foot: bytes = b"") -> files.GrowingFile:
        file = files.GrowingFile(path, body, foot)
        file.open(self._resources)
        return file
