"""The energy, the extrema and the step size over time, of one run or of several."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .run import Run
from .ticks import keep_apart

_DASHES = ("-", "--", ":", "-.")  # for each round of the ten colours


def draw_history(run: Run, path: Path) -> None:
    history, t = run.history, run.history["t"]
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    energy, extrema, steps = figure.subplots(1, 3, sharex=True)

    energy.plot(t, energies := history["energy"])
    _scale_energy(energy, energies)
    if (redone := history["fallback"] > 0).any():
        energy.plot(t[redone], energies[redone], "x", label="redone with DsBE")
        energy.legend(frameon=False)
    energy.set(title="Energy", xlabel="t")

    for column, colour in (("max", "tab:red"), ("mean", "tab:gray"), ("min", "tab:blue")):
        extrema.plot(t, history[column], color=colour, label=column)
    for bound, label in zip(run.bounds, ("bounds", None), strict=True):
        extrema.axhline(bound, color="black", linestyle="--", linewidth=0.8, label=label)
    extrema.set(title="Extrema of φ", xlabel="t")
    extrema.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))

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
    for run, style in zip(runs, styles, strict=True):
        history, t = run.history, run.history["t"]
        marker = "." if len(t) == 1 else ""
        energy.plot(t, history["energy"], marker=marker, **style)
        amount.plot(t, history["fraction" if has_fraction else "mean"], marker=marker, **style)
        extrema.plot(t, history["min"], t, history["max"], marker=marker, **style)
    _scale_energy(energy, np.concatenate([run.history["energy"] for run in runs]))
    energy.set_title("Energy")
    amount.set_title("Fraction of the upper phase" if has_fraction else "Mean of φ")
    extrema.set(title="Extrema of φ", xlabel="t")
    _draw_steps(steps, runs, styles)
    for axis in axes.flat:
        keep_apart(axis)
    labels = [name.replace("$", r"\$") for name in names]
    figure.legend(energy.lines, labels, loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=110)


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
