"""The energy, the steps, and the extrema or the grains' sizes, of one run or of several."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..crystals.orientations import UNLIKE, Orientations
from ..errors import InputError
from ..readers.meshes.simplices import measures
from .appearance import appearance_of
from .run import Run, has_grains
from .sampling import cells_of
from .ticks import keep_apart

_BIN = 2.5  # degrees
_FIRST_AND_LAST = {"histtype": "step", "alpha": 1}, {"histtype": "stepfilled", "alpha": 0.6}
_DASHES = ("-", "--", ":", "-.")  # for each round of the ten colours


def draw_history(run: Run, path: Path) -> None:
    history, t = run.history, run.history["t"]
    orientations = appearance_of(run).orientations
    contents = [name for name in history if name.startswith("content_")]
    count = 3 + has_grains(run) + bool(orientations) + bool(contents)
    figure = Figure(figsize=(2 + 3 * count, 3.2), layout="constrained")
    energy, amount, steps, *others = figure.subplots(1, count)
    for axis in (amount, steps):
        axis.sharex(energy)

    energy.plot(t, energies := history["energy"])
    _scale_energy(energy, energies)
    if (redone := history["fallback"] > 0).any():
        energy.plot(t[redone], energies[redone], "x", label="redone with DsBE")
        energy.legend(frameon=False)
    energy.set(title="Energy", xlabel="t")

    if has_grains(run):
        _draw_mean_sizes(amount, [run], [{}])
        _draw_distribution(others[0], run)
    else:
        _draw_extrema(amount, run)
    if contents:
        _draw_contents(others[0], run, contents)
    if orientations:
        _draw_misorientations(others[1], run, orientations)
    _draw_steps(steps, [run], [{}])
    keep_apart(steps)
    figure.savefig(path, dpi=110)


def draw_comparison(named: list[tuple[str, Run]], path: Path) -> None:
    names, runs = zip(*named, strict=True)
    styles = [{"color": f"C{n % 10}", "linestyle": _DASHES[n // 10 % 4]} for n in range(len(runs))]
    figure = Figure(figsize=(10, 6), layout="constrained")
    (energy, amount), (extrema, steps) = axes = figure.subplots(2, 2, sharex=True)
    # Format 1 did not record the fraction.
    has_fraction = all(np.isfinite(run.history["fraction"]).all() for run in runs)
    are_grains = has_grains(runs[0])
    if any(has_grains(run) != are_grains for run in runs):
        raise InputError("runs with grains cannot be compared with runs of one phase field")
    for run, style in zip(runs, styles, strict=True):
        history, t = run.history, run.history["t"]
        marker = "." if len(t) == 1 else ""
        energy.plot(t, history["energy"], marker=marker, **style)
        if not are_grains:
            amount.plot(t, history["fraction" if has_fraction else "mean"], marker=marker, **style)
        extrema.plot(t, history["min"], t, history["max"], marker=marker, **style)
    _scale_energy(energy, np.concatenate([run.history["energy"] for run in runs]))
    energy.set_title("Energy")
    amount.set_title("Fraction of the upper phase" if has_fraction else "Mean of φ")
    if are_grains:
        _draw_mean_sizes(amount, runs, styles)
    extrema.set(title="Extrema of φ", xlabel="t")
    _draw_steps(steps, runs, styles)
    for axis in axes.flat:
        keep_apart(axis)
    labels = [name.replace("$", r"\$") for name in names]
    figure.legend(energy.lines, labels, loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=110)


def _draw_extrema(axis: Any, run: Run) -> None:
    history, t = run.history, run.history["t"]
    for column, colour in (("max", "tab:red"), ("mean", "tab:gray"), ("min", "tab:blue")):
        axis.plot(t, history[column], color=colour, label=column)
    for bound, label in zip(run.bounds, ("bounds", None), strict=True):
        axis.axhline(bound, color="black", linestyle="--", linewidth=0.8, label=label)
    axis.set(title="Extrema of φ", xlabel="t")
    axis.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


def _draw_contents(axis: Any, run: Run, columns: list[str]) -> None:
    """A content that is kept is a level line, and not its rounding magnified."""
    for column in columns:
        axis.plot(run.history["t"], run.history[column])
    low, high = axis.get_ylim()
    if high - low < (margin := 0.05 * max(-low, high)) / 1e6:
        axis.set_ylim(low - margin, high + margin)
    axis.set(title="Mean content", xlabel="t")
    axis.legend(axis.lines, [name.removeprefix("content_") for name in columns], frameon=False)


def _draw_mean_sizes(axis: Any, runs: Sequence[Run], styles: Sequence[dict[str, str]]) -> None:
    for run, style in zip(runs, styles, strict=True):
        sizes = run.summary["measure"] / run.history["grains"]
        axis.plot(run.history["t"], sizes, marker="." if len(sizes) == 1 else "", **style)
    what = ("length", "area", "volume")[runs[0].summary["dimension"] - 1]
    axis.set(title=f"Mean {what} of a grain", xlabel="t")
    axis.set_ylim(bottom=0)


def _draw_distribution(axis: Any, run: Run) -> None:
    """Of the first snapshot and the last."""
    radii = {t: run.grains(t)["size"] ** (1 / run.summary["dimension"]) for t in run.times[[0, -1]]}
    largest = max(2.5, *(values.max() / values.mean() for values in radii.values()))
    count = int(np.clip(1.5 * np.sqrt(len(radii[run.times[-1]])), 10, 40))
    bins = np.linspace(0, largest, count + 1)
    for (t, values), style in zip(radii.items(), _FIRST_AND_LAST, strict=False):
        label = f"t = {t:.4g}: {len(values)} grains"
        axis.hist(values / values.mean(), bins, density=True, label=label, **style)
    axis.set(title="Distribution of sizes", xlabel="radius / mean radius")
    axis.margins(y=0.35)
    axis.legend(frameon=False, loc="upper right")


def _draw_misorientations(axis: Any, run: Run, orientations: Orientations) -> None:
    """Of the first snapshot and the last."""
    found = {run.time(k): misorientations(run.grid(k), orientations) for k in run.spread(2)}
    largest = max(65, *(angles.max(initial=0) for angles, _ in found.values()))
    bins = np.arange(0, largest + _BIN, _BIN)
    for (t, (angles, shares)), style in zip(found.items(), _FIRST_AND_LAST, strict=False):
        axis.hist(angles, bins, weights=100 * shares, label=f"t = {t:.4g}", **style)
    axis.set(title="Misorientation", xlabel="degrees", ylabel="% of the boundaries")
    axis.margins(y=0.35)
    axis.legend(frameon=False, loc="upper left")


def misorientations(grid: Any, orientations: Orientations) -> tuple[np.ndarray, np.ndarray]:
    """For each cell between grains of one phase, their angle and its share of the boundaries."""
    cells = cells_of(grid)
    rows = np.searchsorted(orientations.ids, np.asarray(grid["grain"]))[cells]
    is_cut = np.ptp(rows, axis=1) > 0
    angles = orientations.misorientations(rows[is_cut].min(axis=1), rows[is_cut].max(axis=1))
    sizes = measures(np.asarray(grid.points)[cells[is_cut]]) ** (1 - 1 / (cells.shape[1] - 1))
    return angles[angles < UNLIKE], sizes[angles < UNLIKE] / sizes.sum()


def _scale_energy(axis: Any, energies: np.ndarray) -> None:
    if energies.min() > 0 and 30 < energies.max() / energies.min() < 1e6:
        axis.set_yscale("log")


def _draw_steps(axis: Any, runs: Sequence[Run], styles: Sequence[dict[str, str]]) -> None:
    visible: list[float] = []
    for run, style in zip(runs, styles, strict=True):
        t, taus = run.history["t"][1:], run.history["tau"][1:]
        axis.plot(t, taus, drawstyle="steps-pre", marker="." if len(t) < 50 else "", **style)
        # The start-up steps are tiny, and too early to see.
        visible.extend(taus[t >= 1e-3 * run.history["t"][-1]])
    if visible and max(visible) > 20 * min(visible):
        axis.set(yscale="log", ylim=(min(visible) / 2, 2 * max(visible)))
    elif visible:
        axis.set_ylim(0, 1.1 * max(visible))
    axis.set(title="Step size", xlabel="t")
