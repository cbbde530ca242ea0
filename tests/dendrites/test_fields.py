"""Diffusing fields against exact solutions and a slow implementation."""

import warnings

import dendrite_laws
import numpy as np
import pytest
import sympy

import dsac_fem as ac
from support.dendrites import TILTED, Slow, state_of
from support.marks import full
from support.runs import coordinates, recorded

pytestmark = pytest.mark.usefixtures("on_any_cells")


def tilted(phi, push):
    return (1 - phi**2) ** 2 / 4 + push * (phi - 2 * phi**3 / 3 + phi**5 / 5)


def heat_and_solute():
    """With everything that a field can have."""
    heat = ac.Field(
        "-0.3 + 0.02 * x",
        "2 + phi + T^2",
        content="T + T^3 - phi / 2 + c / 5",
        source="0.1 * sin(t) - 0.2 * T * c",
        boundaries={"xmax": ac.FixedValue("-0.1 - 0.05 * t"), "ymin": ac.Flux("0.3 * (phi - T)")},
    )
    solute = ac.Field(
        "-0.2 + 0.1 * phi",
        "1 - phi",
        content="(1 + 0.7 * c) * (1.3 - 0.7 * phi) / 1.4",
        antitrapping="(1 + 0.7 * c) / sqrt(8)",
    )
    model = ac.AllenCahn(
        1,
        anisotropy="1 + 0.1 * nx * ny",
        mobility="1 / anisotropy^2",
        potential=TILTED.format("2 * (T + c)"),
        fields={"T": heat, "c": solute},
    )
    sim = ac.Simulation(ac.box([[0, 0], [10, 6]], [10, 6]), model, "tanh((4 - x - 0.3 * y) / 2)")
    x, y, _ = coordinates(sim).T
    area = (y < 1e-9) * np.where((x < 1e-9) | (x > 9.999), 0.5, 1)
    fields = [
        {
            "content": lambda p, T, c: T + T**3 - p / 2 + c / 5,
            "conductivity": lambda p, T, c: 2 + p + T**2,
            "supply": lambda t, p, T, c: (
                slow.mass * (0.1 * np.sin(t) - 0.2 * T * c) + area * 0.3 * (p - T)
            ),
            "fixed": x > 9.999,
            "rate": lambda t: -0.05,
        },
        {
            "content": lambda p, T, c: (1 + 0.7 * c) * (1.3 - 0.7 * p) / 1.4,
            "conductivity": lambda p, T, c: 1 - p,
            "antitrapping": lambda p, T, c: (1 + 0.7 * c) / 8**0.5,
        },
    ]
    slow = Slow(
        sim.phi.function_space,
        1,
        lambda p, T, c: tilted(p, 2 * (T + c)),
        lambda n, x: 1 + 0.1 * n[0] * n[1],
        lambda n: (1 + 0.1 * n[0] * n[1]) ** 2,
        fields,
    )
    return sim, slow, 3


def melting_in_kelvin():
    """By a pulse of heat, through a driving force, from a uniform temperature."""
    heat = ac.Field(1700, 30, content="5 * T - 200 * phi", source="300 * exp(-(t - 2)^2 - x^2 / 9)")
    model = ac.AllenCahn(1, driving_force="(1700 - T) / 100", fields={"T": heat})
    sim = ac.Simulation(ac.box([[0], [24]], 30), model, "tanh((8 - x) / sqrt(2))")
    x = coordinates(sim)[:, 0]
    field = {
        "content": lambda p, T: 5 * T - 200 * p,
        "conductivity": lambda p, T: 30,
        "supply": lambda t, p, T: slow.mass * 300 * np.exp(-((t - 2) ** 2) - x**2 / 9),
    }

    def density(p, T):
        return (1 - p**2) ** 2 / 4 - (1700 - T) / 100 * (2 + 3 * p - p**3) / 4

    slow = Slow(sim.phi.function_space, 1, density, fields=[field])
    return sim, slow, 8


def a_trace_that_reacts():
    """Of size 1e-9, in 3D, while φ rests in its well."""
    fields = {
        "a": ac.Field("1e-9 * exp(-x^2 - y - z)", 0.3, source="-40 * a + 2 * b"),
        "b": ac.Field(0, "0.05", source="40 * a - 2 * b"),
    }
    sim = ac.Simulation(ac.box([[0] * 3, [3] * 3], 3), ac.AllenCahn(1, fields=fields), -1)
    own = [
        {
            "content": lambda p, a, b, k=k: (a, b)[k],
            "conductivity": lambda *_, k=k: (0.3, 0.05)[k],
            "supply": lambda t, p, a, b, k=k: slow.mass * (40 * a - 2 * b) * (2 * k - 1),
        }
        for k in (0, 1)
    ]
    slow = Slow(sim.phi.function_space, 1, lambda p, a, b: tilted(p, 0), fields=own)
    return sim, slow, 4


def error_over_tolerance(case, tolerance):
    """The largest of any unknown, over its amplitude at the end."""
    sim, slow, end = case()
    sizes = np.where(case is a_trace_that_reacts, [1, 1e-9, 1e-9], 1)[: len(sim.fields), None]
    expected = sizes * slow.run(state_of(sim) / sizes, end)
    sim.run(end, ac.Tolerance(tolerance))
    errors = np.abs(state_of(sim) - expected).max(axis=1)
    return (errors / np.maximum(np.ptp(expected, axis=1) / 2, 1e-3 * sizes[:, 0])).max() / tolerance


@pytest.mark.parametrize("case", [heat_and_solute, melting_in_kelvin, a_trace_that_reacts])
@pytest.mark.parametrize("tolerance", [1e-3, *(full(t) for t in (1e-2, 1e-4))])
def test_the_error_follows_the_tolerance(case, tolerance):
    assert error_over_tolerance(case, tolerance) < 5


def manufactured(cells):
    """A simulation with two fields, and their exact values as a function of time."""
    x, y, t, phi, u, c = symbols = sympy.symbols("x y t phi u c")
    wave = sympy.cos(sympy.pi * x) * sympy.cos(sympy.pi * y)
    exact = {
        phi: (x + y / 2 - 0.7) / 2 + sympy.sin(t) * wave / 20,
        u: sympy.cos(2 * t) * wave / 2,
        c: sympy.exp(-t) * (1 + sympy.sin(2 * x + y)) / 4,
    }
    potential = (1 - phi**2) ** 2 / 4 + (u + c) * (phi - 2 * phi**3 / 3 + phi**5 / 5)
    terms = {u: (u - phi / 2, 1 + phi / 2, 0), c: (c * (2 - phi) + u / 4, (1 - phi) / 4, 1 + c)}

    def grad(f):
        return sympy.Matrix([f.diff(x), f.diff(y)])

    def div(flux):
        return flux[0].diff(x) + flux[1].diff(y)

    def text(expression):
        return str(expression).replace("**", "^")

    slope, sides = grad(exact[phi]), ("xmin", "xmax", "ymin", "ymax")
    trapped = exact[phi].diff(t) * slope / sympy.sqrt(slope.dot(slope))
    fields = {}
    for name, own in terms.items():
        content, conductivity, trapping = (sympy.sympify(term).subs(exact) for term in own)
        source = content.diff(t) - div(conductivity * grad(exact[name]) + trapping * trapped)
        fields[str(name)] = ac.Field(
            text(exact[name].subs(t, 0)),
            text(own[1]),
            content=text(own[0]),
            antitrapping=text(own[2]),
            source=text(source),
            boundaries=dict.fromkeys(sides, ac.FixedValue(text(exact[name]))),
        )
    source = exact[phi].diff(t) - 0.09 * div(slope) + potential.diff(phi).subs(exact)
    fixed = dict.fromkeys(sides, ac.FixedValue(text(exact[phi])))
    model = ac.AllenCahn(
        0.3, potential=text(potential), source=text(source), boundaries=fixed, fields=fields
    )
    values = sympy.lambdify(symbols[:3], [*exact.values()])
    sims = [
        ac.Simulation(ac.box([[0, 0], [1, 1]], n), model, text(exact[phi].subs(t, 0)))
        for n in cells
    ]
    return sims, lambda sim: np.array(values(*coordinates(sim).T[:2], sim.t))


def orders(counts):
    """Of each unknown: in space and time together, and in time alone on one mesh."""
    sims, exact = manufactured([*counts, 6, 6, 6])
    for sim, steps in zip(sims, [*counts, *(counts[-1] * 2**k for k in range(3))], strict=True):
        sim.run(0.5, 0.5 / steps)
    coarse, fine = (np.abs(state_of(sim) - exact(sim)).max(axis=1) for sim in sims[-5:-3])
    longer, shorter = np.abs(np.diff([state_of(sim) for sim in sims[-3:]], axis=0)).max(axis=2)
    return np.log2(coarse / fine), np.log2(longer / shorter)


def test_second_order_in_time_and_space():
    assert np.array(orders([8, 16])) == pytest.approx(2, abs=0.15)


def test_a_flat_front_stops_when_the_undercooling_is_used_up():
    heat = ac.Field(-0.25, 4, content="u - phi / 2")
    model = ac.AllenCahn(1, potential=TILTED.format("5 * u"), fields={"u": heat})
    sim = ac.Simulation(ac.box([[0], [30]], 60), model, "tanh(8 - x)")
    first, last = sim.last, sim.run(1e6, ac.Tolerance(0.03), steady=1e-8)
    assert sim.summary()["steady"]
    assert (last.mean - first.mean) / 2 == pytest.approx(0.25, rel=1e-5)
    assert last.content_u == pytest.approx(first.content_u, abs=1e-14)


def test_what_is_supplied_is_what_the_content_gains():
    field = ac.Field(
        0, "1 + u^2", content="u + u^3", source=0.25, boundaries={"xmin": ac.Flux("t")}
    )
    sim = ac.Simulation(ac.box([[0, 0], [4, 2]], 6), ac.AllenCahn(1, fields={"u": field}), 1)
    first = sim.step(0.5)  # DsBE takes the flux at its end
    assert first.content_u == pytest.approx(0.25 * 0.5 + 0.5 * 0.5 / 4, abs=1e-15)
    gain = sim.run(3, 0.5).content_u - first.content_u
    assert gain == pytest.approx(0.25 * 2.5 + (3**2 - 0.5**2) / 2 / 4, abs=1e-14)


def test_a_solid_that_does_not_conduct_keeps_its_composition():
    field = ac.Field("sin(x)", "max(0, -phi)", content="u * (2 - phi)")
    model = ac.AllenCahn(1, fields={"u": field}, mobility=0)
    sim = ac.Simulation(ac.box([[0], [20]], 40), model, "tanh(10 - x)")
    x, before = coordinates(sim)[:, 0], sim.fields["u"].x.array.copy()
    sim.run(300, ac.Tolerance(0.03))
    assert np.abs(sim.fields["u"].x.array - before)[x < 9.9].max() < 1e-12
    assert np.ptp(sim.fields["u"].x.array[x > 10]) < 1e-3


def test_the_antitrapping_flux_keeps_a_fast_front_from_trapping_solute():
    """At equilibrium u is 0 on both sides of a flat front, and the solid keeps what it got."""
    found = []
    for flux in "(1 + 0.85 * u) / sqrt(8)", 0:
        content = "(1 + 0.85 * u) * (1.15 - 0.85 * phi) / 1.7"
        solute = ac.Field(-0.8, "1 - phi", content=content, antitrapping=flux)
        model = ac.AllenCahn(1, potential=TILTED.format("2 / 0.6267 * u"), fields={"u": solute})
        sim = ac.Simulation(ac.box([[0], [60]], 100), model, "tanh((5 - x) / sqrt(2))")
        sim.run(110 if flux else 50, ac.Tolerance(0.1))
        found.append(sim.fields["u"].x.array[np.argmin(abs(coordinates(sim)[:, 0] - 30))])
    assert abs(found[0]) < 0.05
    assert found[1] > 1


def test_a_moving_temperature_gradient_in_the_potential_is_that_in_the_driving_force():
    found, gradient = [], "(x - 10 - 0.2 * t) / 20"
    potential = f"(1 - phi^2)^2 / 4 + {gradient} * (2 + 3 * phi - phi^3) / 4"
    for terms in {"potential": potential, "bounds": (-1, 1)}, {"driving_force": f"-{gradient}"}:
        sim = ac.Simulation(ac.box([[0], [30]], 60), ac.AllenCahn(1, **terms), "tanh(10 - x)")
        found.append([sim.run(50, ac.Tolerance(0.01)).energy, dendrite_laws.tip(sim)])
        assert not sim.summary()["guarantees"]["energy"]
    assert found[0] == pytest.approx(found[1], rel=1e-3)
    assert 15 < found[0][1] < 20


def test_a_conserved_volume_beside_latent_heat():
    heat = ac.Field("-0.3 + x / 40", 1, content="u - phi / 2")
    model = ac.AllenCahn(1, potential=TILTED.format("3 * u"), conserve="volume", fields={"u": heat})
    sim = ac.Simulation(ac.box([[0], [30]], 40), model, "tanh((6 - abs(x - 14)) / sqrt(2))")
    field = {"content": lambda p, u: u - p / 2, "conductivity": lambda p, u: 1}
    free, pushed = (
        Slow(
            sim.phi.function_space,
            1,
            lambda p, u, k=k: tilted(p, 3 * u) - k * (3 * p - p**3),
            fields=[field],
        )
        for k in (0, 1)
    )

    def rates(t, flat, given=free.rates):
        base, pull = given(t, flat), free.mass * (1 - flat[:41] ** 2)
        response = pushed.rates(t, flat) - base
        return base - (pull @ base[:41]) / (pull @ response[:41]) * response

    free.rates = rates
    expected = free.run(state_of(sim), 10)
    assert np.ptp([record.fraction for record in recorded(sim, 10)]) < 1e-13
    assert np.abs(state_of(sim) - expected).max() < 1e-3


@pytest.mark.full
@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("ellipse", 5e-3),
        ("ellipsoid", 5e-3),
        ("wulff", 0.01),
        ("flat", 1e-3),
        ("tip-0.55", 0.03),
        ("alloy", 0.05),
    ],
)
def test_the_laws_at_full_size(name, tolerance):
    found, expected = dendrite_laws.LAWS[name]()
    assert found == pytest.approx(expected, rel=tolerance)


def alone(cells, length, **fields):
    """Beside a φ that rests in its well."""
    return ac.Simulation(ac.box([[0], [length]], cells), ac.AllenCahn(length, fields=fields), 1)


def test_keeping_the_content_puts_no_seed_ahead_of_a_front():
    sim = alone(100, 100, u=ac.Field("x < 5", 1, source="u * (1 - u)"))
    sim.run(20, ac.Tolerance(0.03))
    assert np.abs(sim.fields["u"].x.array[coordinates(sim)[:, 0] > 90]).max() < 1e-12
    assert 0.3 < sim.last.content_u < 0.45  # the front moves at less than 2


def test_the_tolerance_sees_a_source_that_its_own_field_turns_off():
    sim = alone(4, 1, u=ac.Field(0, 1, source="u < 0.5"))
    assert sim.run(2).content_u == pytest.approx(0.5, abs=1e-3)


def test_fixed_steps_that_are_too_long_for_a_field_are_not_taken_in_silence():
    rate = "100 * a * b"
    sim = alone(4, 1, a=ac.Field(1, 1, source=f"-{rate}"), b=ac.Field(2, 1, source=f"-{rate}"))
    with pytest.warns(ac.ResultWarning, match="steps are too long: the source of a acts within"):
        last = sim.run(0.2, 0.1)
    assert last.content_b - last.content_a == pytest.approx(1, abs=1e-12)
    with pytest.raises(ac.RunError, match="grow e-fold in a time of 1, which a step of 1 cannot"):
        alone(4, 1, u=ac.Field(1, 1, source="u")).run(6, 1)
    with pytest.warns(ac.ResultWarning, match="u departs from its course"):
        alone(20, 1, u=ac.Field("cos(pi * x)", 1)).run(0.3, ac.Adaptive(0.001, 0.25, 1e7))
    with warnings.catch_warnings():
        warnings.simplefilter("error", ac.ResultWarning)
        alone(20, 1, u=ac.Field("x < 0.5", 1), v=ac.Field(0, 1, source="t - v")).run(0.1, 0.002)


def test_a_field_that_keeps_rising_is_never_at_rest():
    assert alone(2, 1, u=ac.Field(0, 1, source=1)).run(1e8, steady=1e-6).t == 1e8


def test_a_long_step_finds_its_multiplier_together_with_the_latent_heat():
    def stepped(**terms):
        heat = ac.Field(-0.3, 1, content="u - phi / 2")
        model = ac.AllenCahn(1, potential=TILTED.format("3 * u"), fields={"u": heat}, **terms)
        initial = "0.9 * tanh((6 - abs(x - 14)) / 2)"
        sim = ac.Simulation(ac.box([[0], [30]], 30), model, initial, scheme=ac.DsBE(s1=5))
        return sim.step(2).multiplier, state_of(sim)

    multiplier, conserving = stepped(conserve="volume")
    assert np.abs(stepped(driving_force=multiplier)[1] - conserving).max() < 1e-6
