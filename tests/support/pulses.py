"""Random pulses in each kind of data of each model, under default steps and short ones."""

import numpy as np

import dsac_fem as ac

END, TOLERANCE = 1e5, 1e-3
FRONT = "tanh((0.45 - x) / 0.0566)"


def _phase(initial=FRONT, **terms):
    return ac.box([[0], [1]], 60), ac.AllenCahn(0.04, **terms), initial


def _field(driving_force="u", initial="(x - 0.5) / 2", conductivity=0.02, mobility=1, **terms):
    """The field pushes a front, which remembers a pulse after the field has forgotten it."""
    field = ac.Field(initial, conductivity, **terms)
    return _phase(driving_force=driving_force, mobility=mobility, fields={"u": field})


def _grains(**terms):
    domain = ac.Domain(ac.box([[0, 0], [16, 16]], 16).mesh, regions={"hot": lambda x: x[1] < 8.1})
    return domain, ac.Grains(**terms), "where(x^2 + y^2 < 12^2, 2, 1)"


# F makes a formula with the name p, a pulse of height 1 and of the length d.
KINDS = {
    "driving_force": lambda F, d: _phase(driving_force=F(f"p * {min(0.5, 3 / d)}")),
    "mobility": lambda F, d: _phase(driving_force=0.3, mobility=F(f"p * {5 / d}")),
    "potential": lambda F, d: _phase(
        potential=F(f"(1 - phi^2)^2 / 4 - p * {min(0.3, 2 / d)} * (phi - phi^3 / 3)")
    ),
    "source": lambda F, d: _phase(source=F(f"p * {min(0.3, 1 / d)} * (1 + x) / 2")),
    "on a trend": lambda F, d: _phase(driving_force=F(f"1e-10 * t + p * {min(0.3, 2 / d)}")),
    "both at once": lambda F, d: _phase(driving_force=F("0.3 * p"), mobility=F(f"p * {8 / d}")),
    "fixed value": lambda F, d: _phase(
        -1,
        driving_force=F("0.5 * p"),
        mobility=F(f"p * {20 / d}"),
        boundaries={"xmin": ac.FixedValue(F("-1 + 2 * p"))},
    ),
    "field's source": lambda F, d: _field(source=F(f"p * {1 / d} - u")),
    "field's flux": lambda F, d: _field(
        source="-u", boundaries={"xmin": ac.Flux(F(f"p * {10 / d}"))}
    ),
    "field's value": lambda F, d: _field(
        conductivity=1, boundaries={"xmin": ac.FixedValue(F(f"p * {min(0.5, 2 / d)}"))}
    ),
    "field's content": lambda F, d: _field(content=F(f"u - p * {min(0.5, 2 / d)}")),
    "conductivity": lambda F, d: _field(None, "x", F(f"p * {0.1 / d}")),
    "stiff interface": lambda F, d: _field(
        mobility=1e4, content="u + phi", source=F(f"p * {0.3 / d}"), conductivity=1
    ),
    "grains": lambda F, d: _grains(mobility=F(f"p * {20 / d}")),
    "grains' region": lambda F, d: _grains(
        mobility=0, regions={"hot": ac.Region(mobility=F(f"p * {20 / d}"))}
    ),
}


def _pulse(rng, start, length):
    """The definition of p, and the times between which it acts."""
    end, edge = start + length, length / 20
    table = {"t": [start, start + length / 3, end], "p": [0, 1, 0]}
    shapes = [
        f"({start} < t < {end})",
        f"((t >= {start}) - (t >= {end}))",
        f"exp(-((t - {start + length / 2}) / {length / 2})^2)",
        f"((tanh((t - {start}) / {edge}) - tanh((t - {end}) / {edge})) / 2)",
        f"max(0, 1 - abs(t - {start + length / 2}) / {length / 2})",
        {"table": table},
    ]
    return {"p": shapes[rng.integers(len(shapes))]}, (start - 3 * length, end + 3 * length)


def difference(kind, seed):
    """In tolerances of each field's amplitude, or of the size of a grain; and the steps taken."""
    rng = np.random.default_rng([seed, [*KINDS].index(kind)])
    length = END * 10 ** rng.uniform(-5, -2.5)
    define, (first, last) = _pulse(rng, rng.uniform(0.05, 0.9) * END, length)
    found = []
    for is_careful in False, True:
        sim = ac.Simulation(*KINDS[kind](lambda text: ac.Formula(text, define), length))
        if is_careful:
            tolerance = TOLERANCE / 10
            sim.run(first, ac.Tolerance(tolerance))
            before = _state(sim)
            sim.run(last, ac.Tolerance(tolerance, length / 10))
            sim.run(END, ac.Tolerance(tolerance))
        else:
            steps = sim.run(END, ac.Tolerance(TOLERANCE)).step
        found.append(_state(sim))
    assert np.abs(found[1] - before).max() > 20 * TOLERANCE, "the pulse does nothing"
    return np.abs(found[0] - found[1]).max() / TOLERANCE, steps


def _state(sim):
    if "grains" in (tables := sim.tables()):
        return tables["grains"]["size"][1:] / 113
    return np.concatenate([function.x.array for function in sim.fields.values()])
