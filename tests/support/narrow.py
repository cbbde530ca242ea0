"""Random narrow features in each kind of data, with a field, on adaptive and uniform meshes."""

import numpy as np

import dsac_fem as ac
from dsac_fem.mesh.transfer import values_of

COARSE, END = 4, 6.0
SIZES = {1: (0.002, 8), 2: (0.008, 6)}  # ε and levels


def _model(phi=-1, initial="x / 10", conductivity=1e-3, field=(), **terms):
    """The lower phase fills the box, and the field's slope lets no cell look uniform."""
    u = ac.Field(initial, conductivity, **{"content": "u - phi / 20", **dict(field)})
    return phi, {"driving_force": "0.5 - u", "fields": {"u": u}} | terms


# s is a spot of height 1 in the box, w one on the wall xmin, and p is 1 for a while.
KINDS = {
    "nucleus": lambda s, w, p: _model(f"2 * {s} - 1"),
    "faint seed": lambda s, w, p: _model(f"1e-4 * {s} - 1", driving_force="0.5 - u + 3 * (t > 1)"),
    "force": lambda s, w, p: _model(-0.95, driving_force=f"0.5 - u + 8 * {s}"),
    "source": lambda s, w, p: _model(source=f"4 * {s} * {p}"),
    "mobility": lambda s, w, p: _model(mobility=f"1 - 0.999 * {s}", source=0.2),
    "field's initial data": lambda s, w, p: _model(initial=f"x / 10 + 5 * {s}"),
    "field's source": lambda s, w, p: _model(field={"source": f"5 * {s} * {p}"}),
    "field's content": lambda s, w, p: _model(field={"content": f"u - 5 * {s} * min(t, 1)"}),
    "conductivity": lambda s, w, p: _model(
        initial="x", conductivity=f"0.02 * (1.001 - {s})", field={"boundaries": _ENDS}
    ),
    "field's flux": lambda s, w, p: _model(
        field={"boundaries": {"xmin": ac.Flux(f"0.1 * {w} * {p}")}}
    ),
    "field's value": lambda s, w, p: _model(
        field={"boundaries": {"xmin": ac.FixedValue(f"{w} * min(t / 3, 1)")}}
    ),
    "window in the field": lambda s, w, p: _model(
        field={"source": "0.05 * exp(-((u - 0.0375) / 0.002)^2)"}
    ),
}
_ENDS = {"xmin": ac.FixedValue(0), "xmax": ac.FixedValue(1)}


def _spot(rng, axes, epsilon):
    """Of one to two interface widths in radius, anywhere. Its edge is one cell wide or more."""
    radius = rng.uniform(4, 7) * epsilon
    squares = " + ".join(f"({axis} - {rng.uniform(0.1, 0.9)})^2" for axis in axes) or 0
    shapes = [
        f"exp(-(({squares}) / {radius}^2)^2)",
        f"((1 + tanh(({radius} - sqrt({squares})) / {epsilon})) / 2)",
        f"min(1, max(0, 2 - 1.5 * ({squares}) / {radius}^2))",
    ]
    return shapes[rng.integers(len(shapes))]


def compared(kind, seed, dimension=1):
    """The difference over the feature's effect, as root mean squares; the share of vertices."""
    rng, (epsilon, levels) = np.random.default_rng([seed, [*KINDS].index(kind)]), SIZES[dimension]
    axes, start = "xy"[:dimension], rng.uniform(0.5, 3)
    parts = _spot(rng, axes, epsilon), _spot(rng, axes[1:], epsilon), f"({start} < t < {start + 1})"

    def run(cells, refine, kind=KINDS[kind]):
        phi, terms = kind(*parts)
        domain = ac.box([[0] * dimension, [1] * dimension], cells)
        sim = ac.Simulation(domain, ac.AllenCahn(epsilon, **terms), phi, refine=refine)
        sim.run(END, ac.Tolerance(3e-3))
        return sim

    adaptive, uniform = run(COARSE, ac.Refine(levels)), run(COARSE * 2**levels, None)
    mesh, worst = uniform._stepper.model.discretisation, []
    x = mesh.numbering.coordinates(slice(None))[0]
    for name, function in uniform.fields.items():
        expected = mesh.numbering.owned(function.x.array)
        difference = values_of(adaptive.fields[name], mesh, name) - expected
        x_all, expected, difference = (
            np.concatenate(uniform.comm.allgather(v)) for v in (x, expected, difference)
        )
        slope = 0 if name == "phi" else 1 if kind == "conductivity" else 0.1
        effect = np.abs((rest := expected - slope * x_all) - np.median(rest))
        worst.append((np.std(difference, mean=0), np.std(effect, mean=0)))
    difference, effect = np.sum(worst, axis=0)
    assert effect > 1e-4, "the feature does nothing"
    return difference / effect, adaptive.last.vertices / uniform.last.vertices
