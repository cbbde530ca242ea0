"""The paper's kinds of figure, drawn from result folders."""

import numpy as np
import pyvista
from matplotlib.figure import Figure

LABELS = {"norm": "max |φ|", "energy": "energy", "tau": "τ", "max": "max φ", "min": "min φ"}
COLOURS = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1, "origin": "lower"}


def history(run):
    table = np.genfromtxt(run / "history.csv", delimiter=",", names=True)
    columns = {name: table[name] for name in table.dtype.names}
    return columns | {"norm": np.maximum(-table["min"], table["max"])}


def series(run):
    """The time and the mesh of each snapshot."""
    reader = pyvista.get_reader(run / "phi.pvd")
    for t in reader.time_values:
        reader.set_active_time_value(t)
        yield t, reader.read()[0]


def on_grid(mesh, dimension):
    """The values on a square or a cube, indexed by z, y and x."""
    side = round(mesh.n_points ** (1 / dimension))
    return mesh["phi"][np.lexsort(mesh.points.T)].reshape([side] * dimension)


def panels(rows, columns, width, height):
    figure = Figure(figsize=(columns * width, rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def curves(groups, quantities):
    """A row for each group of runs, and a column for each quantity."""
    figure, axes = panels(len(groups), len(quantities), 4.8, 3)
    for row, (title, runs) in zip(axes, groups.items(), strict=True):
        for label, run in runs.items():
            columns = history(run)
            for axis, quantity in zip(row, quantities, strict=True):
                first = quantity == "tau"
                axis.plot(columns["t"][first:], columns[quantity][first:], label=label, linewidth=1)
                axis.set(title=title, xlabel="t", ylabel=LABELS[quantity])
        for axis, quantity in zip(row, quantities, strict=True):
            if quantity in ("norm", "max", "min"):
                axis.axhline(
                    -1 if quantity == "min" else 1, color="black", linestyle=":", linewidth=1
                )
            elif quantity == "energy" and columns["energy"][0] > 0.5:  # noise starts very high
                axis.set(yscale="log", ylim=(1e-3, 1.5 * columns["energy"][0]))
        row[-1].legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def snapshots(runs):
    """A row for each run, without its initial state."""
    rows = {label: list(series(run))[1:] for label, run in runs.items()}
    figure, axes = panels(len(rows), len(next(iter(rows.values()))), 1.8, 1.8)
    for row, (label, states) in zip(axes, rows.items(), strict=True):
        row[0].set_ylabel(label)
        for axis, top, (t, mesh) in zip(row, axes[0], states, strict=True):
            axis.imshow(on_grid(mesh, 2), **COLOURS)
            axis.set(xticks=[], yticks=[])
            top.set_title(f"t = {t:g}")
    return figure


def solid(run):
    """A column for each time, with the interface and three slices."""
    states = list(series(run))
    figure, axes = panels(4, len(states), 1.8, 1.8)
    for column, (t, mesh) in zip(axes.T, states, strict=True):
        plotter = pyvista.Plotter(off_screen=True, window_size=[300, 300])
        plotter.add_mesh(mesh.outline(), color="black")
        if (interface := mesh.contour([0])).n_cells:
            plotter.add_mesh(interface, color="#e8b23a", smooth_shading=True, ambient=0.25)
        plotter.view_vector((0.4, -1, 0.5))
        column[0].imshow(plotter.screenshot(return_img=True))
        plotter.close()
        column[0].set_title(f"t = {t:g}")
        values = on_grid(mesh, 3)
        for axis, across in zip(column[1:], (2, 1, 0), strict=True):
            axis.imshow(values.take(len(values) // 2, across), **COLOURS)
        for axis in column:
            axis.set(xticks=[], yticks=[])
    for axis, label in zip(axes[:, 0], ("φ = 0", "x = 0", "y = 0", "z = 0"), strict=True):
        axis.set_ylabel(label)
    return figure


def mobilities(labels):
    figure, ((axis,),) = panels(1, 1, 6, 3.2)
    phi = np.linspace(-1, 1, 201)
    for label, values in zip(
        labels, [*((1 - phi**2) ** m for m in (0, 1, 3, 5)), (1 + phi) / 2], strict=True
    ):
        axis.plot(phi, values, label=label)
    axis.set(xlabel="φ", ylabel="M")
    axis.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
