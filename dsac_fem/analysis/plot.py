"""The public `plot`."""

import os
from pathlib import Path

from ..errors import InputError, RunError
from ..storage import series
from .run import Run


def plot(folder: str | os.PathLike[str], *, movie: bool = False) -> list[Path]:
    """Write fields.png and history.png into a result folder, and return their paths.

    Under MPI, call it on one rank.

    Args:
        folder: The result folder.
        movie: Write phi.gif too.
    """
    folder = Path(folder)
    if folder.name == series.INDEX:
        folder = folder.parent
    if folder.is_file():
        raise InputError(f"{folder} is a file; give a result folder, such as results/{folder.stem}")
    run = Run(folder)
    from .fields import draw_fields, draw_movie
    from .history import draw_history

    pictures = {folder / "history.png": draw_history, folder / "fields.png": draw_fields}
    if movie:
        pictures[folder / "phi.gif"] = draw_movie
    for path, draw in pictures.items():
        try:
            draw(run, path)
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror or error}") from None
    return sorted(pictures)
