"""The public `plot`."""

import base64
import functools
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, RunError, brief
from ..runtime import arguments
from .run import Run, number_at
from .view import View

if TYPE_CHECKING:
    from ..simulation import Simulation

_PANELS = 6
_MOST_PANELS = 60
_FOUR_DIGITS = 5e-4  # as in the titles of the panels, are enough to name a snapshot
_SUFFIXES = (".png", ".pdf", ".svg")
_INLINE = {".png": "image/png", ".gif": "image/gif", ".svg": "image/svg+xml"}


class Pictures(list[Path]):
    """A list of paths, which a notebook shows as the pictures."""

    def _ipython_display_(self) -> None:
        display = sys.modules["IPython.display"].display
        for path in self:
            forms = {"text/plain": repr(path)}
            if kind := _INLINE.get(path.suffix.lower()):
                data = base64.b64encode(path.read_bytes()).decode()
                tag = f'<img src="data:{kind};base64,{data}">'
                forms |= {kind: data} if kind == "image/png" else {"text/html": tag}
            display(forms, raw=True)


def plot(
    folder: "str | os.PathLike[str] | Run | Simulation",
    *others: str | os.PathLike[str] | Run,
    movie: bool = False,
    times: Iterable[float] | None = None,
    slice: str | None = None,
    view: tuple[float, float] | None = None,
    output: str | os.PathLike[str] | None = None,
    field: str | None = None,
) -> list[Path]:
    """Write pictures and return their paths, which a notebook shows as the pictures.

    One result folder gets fields.png and history.png. Several are compared in comparison.png, and
    a simulation is drawn in state.png, both in the working directory. Under MPI, call it on all
    ranks for a simulation, and otherwise on one.

    Args:
        folder: A result folder, a `Run` or a `Simulation`.
        *others: More result folders or `Run`s, whose histories are compared with the first.
        movie: Write phi.gif too.
        times: The times of the snapshots in fields.png. By default, up to six from first to last.
        slice: A plane through a solid, such as `"z=0.5"`, or `"z"` for the middle.
        view: The camera's azimuth, from x towards y, and its elevation, in degrees.
        output: For one result folder, another folder for its pictures. Otherwise the file, which
            may be PNG, PDF or SVG.
        field: The field to draw in place of φ or the grains. For `u`, a result folder then gets
            fields_u.png, and the movie is u.gif. For grains it may be `stored_energy` or a column.
    """
    seen = View.of(slice, view)
    if others:
        _refuse(
            "a comparison", movie=movie or None, times=times, slice=slice, view=view, field=field
        )
        return _compare([_opened(one) for one in (folder, *others)], _file(output, "comparison"))
    if hasattr(folder, "phi"):
        _refuse("a simulation", movie=movie or None, times=times)
        return _draw_present(folder, seen, field, _file(output, "state"))
    run = _opened(folder)
    numbers = run.spread(_PANELS) if times is None else _snapshots_at(run, times)
    from .colours import shading_of
    from .fields import FRAMES, draw_fields, draw_movie
    from .history import draw_history

    seen, home = seen.on(run.grid(0)) if slice else seen, _path(output or run.folder, "output")
    shading = shading_of(run, field, run.spread(FRAMES) if movie else numbers)
    ending = "" if shading.field == shading_of(run, None, numbers).field else f"_{shading.field}"
    drawings = {
        home / "history.png": functools.partial(draw_history, run),
        home / f"fields{ending}.png": functools.partial(draw_fields, run, numbers, seen, shading),
    }
    if movie:
        name = shading.field if ending else "phi"
        drawings[home / f"{name}.gif"] = functools.partial(draw_movie, run, seen, shading)
    for path, draw in drawings.items():
        _write(path, draw)
    return Pictures(sorted(drawings))


def _compare(runs: list[Run], path: Path) -> Pictures:
    from .history import draw_comparison

    folders = [os.path.abspath(run.folder) for run in runs]
    shared = os.path.commonpath([os.path.dirname(folder) for folder in folders])
    named = [(os.path.relpath(run.folder, shared), run) for run in runs]
    _write(path, functools.partial(draw_comparison, named))
    return Pictures([path])


def _draw_present(sim: Any, view: View, field: str | None, path: Path) -> Pictures:
    from .still import Still, with_still

    def draw(still: Still) -> None:
        from .colours import shading_of
        from .fields import draw_fields

        shading = shading_of(still, field, [0])
        _write(path, functools.partial(draw_fields, still, [0], view, shading))

    with_still(sim, draw)
    return Pictures([path])


def _opened(source: Any) -> Run:
    if isinstance(source, Run):
        return source
    if isinstance(source, list | tuple):
        raise InputError("give each result folder on its own, as in plot(*folders)")
    return Run(_path(source, "folder"))


def _snapshots_at(run: Run, times: Any) -> list[int]:
    wanted = [arguments.number(t, "times") for t in arguments.sequence(times, "times")]
    if not 1 <= len(wanted) <= _MOST_PANELS:
        raise InputError(f"must be 1 to {_MOST_PANELS} times, not {len(wanted)}", "times")
    return [number_at(run, t, _FOUR_DIGITS, "times") for t in wanted]


def _refuse(subject: str, **options: Any) -> None:
    for key, value in options.items():
        if value is not None:
            raise InputError(f"does not apply to {subject}; give one result folder", key)


def _path(value: Any, key: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"must be a path, not {brief(value)}", key)
    return Path(value)


def _file(output: Any, stem: str) -> Path:
    path = _path(output or f"{stem}.png", "output")
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"must be a file that ends in .png, .pdf or .svg, not {path}", "output")
    return path


def _write(path: Path, draw: Callable[[Path], None]) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draw(path)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from None
