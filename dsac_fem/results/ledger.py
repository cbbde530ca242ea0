"""The two files that grow with a run: history.csv and the index of the snapshots."""

import contextlib
from pathlib import Path

from ..record import Step
from ..storage import archive, files, history, series


class Ledger:
    """For rank 0 alone. The files stay open until `resources` closes."""

    def __init__(self, folder: Path, rows: bytes, resources: contextlib.ExitStack) -> None:
        self._folder, self._resources = folder, resources
        self._history = files.GrowingFile(folder / archive.HISTORY, rows)
        resources.callback(self._history.close)
        self._listed = 0

    def add_row(self, record: Step) -> None:
        self._history.append(history.row(record))

    def sync(self) -> None:
        self._history.sync()

    def list_snapshots(self, times: list[float]) -> None:
        new = enumerate(times[self._listed :], self._listed)
        entries = b"".join(series.entry(number, t) for number, t in new)
        if not entries:  # readers fail on an empty index, so it starts with its first entry
            return
        if self._listed:
            self._index.append(entries)
        else:
            self._index: files.GrowingFile = files.GrowingFile(
                self._folder / series.INDEX, series.HEAD + entries, series.FOOT
            )
            self._resources.callback(self._index.close)
        self._listed = len(times)
