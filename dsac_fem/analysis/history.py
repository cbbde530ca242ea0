"""The energy, the extrema and the step size over time."""

from pathlib import Path

from matplotlib.figure import Figure

from .run import Run


def draw_history(run: Run, path: Path) -> None:
    history, t = run.history, run.history["t"]
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    energy, extrema, steps = figure.subplots(1, 3, sharex=True)

    energy.plot(t, history["energy"])
    if (energies := history["energy"]).min() > 0 and 30 < energies.max() / energies.min() < 1e6:
        energy.set_yscale("log")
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

    taus = history["tau"][1:]
    steps.plot(t[1:], taus, drawstyle="steps-pre", marker="." if len(taus) < 50 else "")
    visible = taus[t[1:] >= 1e-3 * t[-1]]  # the start-up steps are tiny, and too early to see
    if len(taus) and taus.max() > 20 * visible.min():
        steps.set(yscale="log", ylim=(visible.min() / 2, 2 * taus.max()))
    elif len(taus):
        steps.set_ylim(0, 1.1 * taus.max())
    steps.set(title="Step size", xlabel="t")
    figure.savefig(path, dpi=110)
