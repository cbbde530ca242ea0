"""After a quench, domains grow as L ∝ t^½. Run it alone or under mpirun."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dsac_fem as ac

# The fit begins once the interfaces have formed, and ends while L is far below the box's side.
SIDE, START, END = 384, 20, 320


def quench(folder):
    domain = ac.box([[0, 0], [SIDE, SIDE]], SIDE, periodic=["x", "y"])
    sim = ac.Simulation(domain, ac.AllenCahn(1), ac.Random(-0.1, 0.1), scheme=ac.DsCN(s1="local"))
    times = np.geomspace(START, END, 9).round()
    sim.run(END, 0.25, observers=[ac.Results(folder, times=times, overwrite=True)])
    return sim


def growth(folder):
    """The times, L as the area over the length of the interface, and the fit of log L to log t."""
    found = ac.measure(folder)
    late = found["t"] >= START
    t, length = found["t"][late], SIDE**2 / found["interface"][late]
    return t, length, np.polyfit(np.log(t), np.log(length), 1)


def draw(folder, t, length, fit):
    run, figure = ac.load(folder), Figure(figsize=(11, 3.6), layout="constrained")
    *panels, graph = figure.subplots(1, 3)
    for panel, time in zip(panels, (START, END), strict=True):
        grid = run.field(time)
        image = grid["phi"][np.lexsort(grid.points.T)].reshape(SIDE + 1, -1)
        panel.imshow(image, origin="lower", cmap="RdBu_r", vmin=-1, vmax=1)
        panel.set(title=f"φ at t = {time}", xlabel="x", ylabel="y")
    graph.loglog(t, length, "o", label="measured")
    graph.loglog(t, np.exp(np.polyval(fit, np.log(t))), label=f"fit, exponent {fit[0]:.3f}")
    graph.loglog(t, 1.2 * length[0] * np.sqrt(t / t[0]), "k:", label="exponent ½")
    graph.set(xlabel="t", ylabel="L = area / interface length")
    graph.set_xticks(t[::2], [f"{time:g}" for time in t[::2]])
    graph.set_yticks([20, 40, 80], ["20", "40", "80"])
    graph.minorticks_off()
    graph.legend(frameon=False)
    figure.savefig(folder / "growth_law.png", dpi=90)


if __name__ == "__main__":
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("--output", type=Path, default="results/growth_law")
    folder = flags.parse_args().output
    if quench(folder).comm.rank == 0:
        t, length, fit = growth(folder)
        draw(folder, t, length, fit)
        print(f"L grows as t^{fit[0]:.3f}; see {folder / 'growth_law.png'}")
