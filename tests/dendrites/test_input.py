"""What is refused, and why."""

import numpy as np
import pytest
from PIL import Image

import dsac_fem as ac
from support import runs
from support.dendrites import TILTED

CASE = f"""
[mesh]
box = [[0, 0], [8, 8]]
cells = 4

[define]
push = "3 * u"

[model]
epsilon = 2
potential = "{TILTED.format("push")}"

[field.u]
initial = -0.3
conductivity = 1
content = "u - phi / 2"

[initial]
phi = "tanh(4 - x)"

[time]
end = 2
"""
SOLID = {"mesh.box": [[0] * 3, [8] * 3], "mesh.cells": 1}
PLAIN = {"initial": 0, "conductivity": 1}
BUILT_IN = "x", "Phi", "theta", "exp", "grain"
REFUSED = [
    ({"field.u.content": "-u"}, "field.u.content: does not rise with u at"),
    ({"field.u.content": "phi"}, "field.u.content: does not rise with u"),
    ({"field.u.content": "u * (1 - phi)"}, "does not rise with u .* where phi = 1, u = -0.3"),
    ({"field.u.content": "variational"}, "concave in u"),
    ({"field.u.content": "log(u)"}, "field.u.content: is not finite"),
    ({"field.u.antitrapping": "x"}, "field.u.antitrapping: may depend on phi, u, but uses 'x'"),
    ({"field.u.content": "u + 2 * v", "field.v": PLAIN | {"content": "u + v"}}, "field.v.content"),
    ({"field.u.conductivity": -1}, "field.u.conductivity: must be zero or positive"),
    ({"field.u.conductivity": "0.9999 - phi"}, "field.u.conductivity: is negative at"),
    ({"field.u.source": "1 / (x - 4)"}, r"field.u.source: is not finite at \(4,"),
    ({"field.u.boundary.xmin.flux": "1 / y"}, r"field.u.boundary: is not finite at \(0, 0"),
    ({"field": {"initial": 0}}, r"field.initial: must be a table, written \[field.NAME\]"),
    ({"field.u.source": "2 * v"}, "field.u.source: .*unknown name 'v'"),
    ({"define.spare": "uu"}, "define.spare: .*unknown name 'uu'; did you mean 'u'"),
    ({"initial.phi": "u"}, "initial.phi: may depend on .* but uses 'u'"),
    ({"model.source": "push"}, "model.source: may depend on .* but uses 'u'"),
    ({"field.u.initial": "1 / (x - 4)"}, "field.u.initial: is not finite at"),
    ({"field.u.file": "none.vtu"}, "field.u.file: "),
    ({"field.v": {"conductivity": 1}}, "field.v.initial: is missing"),
    ({"field.v": {"initial": 1}}, "field.v.conductivity: is missing"),
    ({"field.u.conductivty": 1}, "unknown key 'field.u.conductivty'; did you mean 'conductivity'"),
    ({"field.u.boundary.top.value": 1}, "field.u.boundary.top"),
    ({"field.u.boundary.xmin": {"value": 1, "flux": 1}}, "value and flux exclude each other"),
    ({"field.u.boundary.xmin.value": "u"}, "field.u.boundary.xmin.value: may depend on"),
    ({"field.u.boundary.xmin.flux": 1, "mesh.periodic": ["x"]}, "field.u.boundary.xmin: is a peri"),
    *(({f"field.{n}": PLAIN}, f"field.{n}: would hide") for n in BUILT_IN),
    ({"field.push": PLAIN}, r"field.push: is also a name in \[define\]"),
    ({'field."a b"': PLAIN}, "'a b' is not a name"),
    ({"boundary.xmin.contact_angle": 60}, "move those terms into driving_force"),
    ({"model.source": "manufactured", "model.exact": "0"}, "cannot be derived with anisotropy or"),
    ({"model.anisotropy": -1}, "model.anisotropy: must be positive"),
    ({"model.anisotropy": "0.5 + cos(4 * theta)"}, "must be positive, and is not at theta = 30.0"),
    ({"model.anisotropy": "1 + 0.01 * cos(2.5 * theta + 1)"}, "jumps at theta = 180.0"),
    ({"model.anisotropy": "1 + 0.1 * abs(sin(2 * theta - 1))"}, "has a cusp at theta = 28.6"),
    ({"model.anisotropy": "1 + x / 9"}, "may depend on nx, ny, nz, theta, but uses 'x'"),
    ({"model.anisotropy": "1 + epsilon * nx / 9"}, "but uses 'epsilon'"),
    ({"model.anisotropy": "1 + nx / 9", "boundary.ymin.contact_angle": 90}, "beside an anisotropy"),
    ({"model.anisotropy": "1 + cos(theta) / 9", "define.theta": 1}, "hides the name 'theta'"),
    ({"model.mobility": "0.5 + nx"}, "model.mobility: is negative"),
    ({"model.potential": "phi^2 * nx"}, "but uses 'nx'"),
    (SOLID | {"model.anisotropy": "1 + 0.05 * cos(4 * theta)"}, "write it in nx, ny and nz"),
    (SOLID | {"model.anisotropy": "0.7 + 0.4 * (nx^4 + ny^4 + nz^4)"}, "too strong.* ill-posed"),
    (SOLID | {"model.anisotropy": "1 + 0.1 * sqrt(nx^2 + ny^2)"}, "has a cusp at n = "),
]  # fmt: skip


@pytest.mark.parametrize(("given", "message"), REFUSED)
def test_refused_before_the_run(given, message):
    with pytest.raises(ac.InputError, match=message):
        ac.check(runs.write_case(CASE), overrides=given)


def test_fields_are_refused_beside_grains():
    text = "[mesh]\nbox = [[0], [1]]\ncells = 9\n[grains]\n[field.u]\ninitial = 0\nconductivity = 1"
    with pytest.raises(ac.InputError, match=r"field\.u: cannot be combined with \[grains\]"):
        ac.check(runs.write_case(text))


@pytest.mark.parametrize("steps", [{"time.tolerance": 0.05}, {"time.step": 0.1}])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"field.u.conductivity": "0.1 - u"}, "field.u.conductivity: is negative"),
        ({"field.u.content": "u - u^3", "define.push": 0}, "does not rise with u|no values of the"),
    ],
)
def test_what_turns_bad_later_ends_the_run_with_its_last_state_kept(given, message, steps):
    with pytest.raises(ac.RunError, match=message):
        ac.run_case(runs.write_case(CASE), overrides=given | steps | {"field.u.source": 1})
    assert 0.1 < ac.load("results/case").summary["t"] < 0.8


def test_a_field_that_pushes_phi_against_a_bound_is_warned_of():
    given = {"model.potential": "(1 - phi^2)^2 / 4 - u * phi", "model.bounds": [-1, 1]}
    given |= {"field.u.initial": 0, "field.u.source": 1, "time.step": 0.2}
    with pytest.warns(ac.ResultWarning, match="as fields or time have changed it, pushes phi out"):
        ac.run_case(runs.write_case(CASE), overrides=given)


def test_a_name_of_the_users_wins_over_a_new_built_in_one():
    given = {"define.theta": 0.5, "define.nx": 3, "model.mobility": "theta * nx", "time.end": 0.1}
    found = [
        ac.run_case(runs.write_case(CASE), overrides=given | more, overwrite=True).energy
        for more in ({}, {"model.mobility": 1.5})
    ]
    assert found[0] == found[1]


def test_check_tells_the_conditions_of_a_field_and_of_a_hidden_anisotropy():
    given = {"define.anisotropy": 0.05, "model.anisotropy": "1 + anisotropy * cos(4 * θ)"}
    given |= {"model.mobility": "1 / anisotropy^2", "field.u.boundary.xmin.flux": 1}
    report = ac.check(runs.write_case(CASE), overrides=given | {"boundary.xmin.value": 1})
    assert report["conditions"] == {"xmin": "a fixed value of 1, a flux for u"}
    assert "`anisotropy` means your definition" in report["warnings"][0]


def test_an_image_needs_a_range():
    Image.fromarray(np.uint8([[0, 255]])).save("heat.png")
    with pytest.raises(ac.InputError, match=r"field\.u\.range: is needed"):
        ac.check(runs.write_case(CASE), overrides={"field.u.file": "heat.png"})
    given = {"field.u.file": "heat.png", "field.u.range": [-0.5, -0.1], "time.end": 0}
    values = ac.run_case("case.toml", overrides=given).fields["u"].x.array
    assert [values.min(), values.max()] == pytest.approx([-0.5, -0.1])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"fields": {"u": 3}}, "field.u: must be a Field"),
        ({"fields": {"u": ac.Field(0, 1, content=lambda phi, u: u)}}, "a number or a formula"),
        ({"fields": {"u": ac.Field(0, 1, boundaries={"a": 1})}}, "a FixedValue or a Flux"),
        ({"potential": ac.Formula("k * v", {"k": 1}), "fields": {"u": ac.Field(0, 1)}}, "name 'v'"),
        (
            {"potential": ac.Formula("u", {"u": 1}), "fields": {"u": ac.Field(0, 1)}},
            "also the name",
        ),
        ({"anisotropy": lambda n: 1}, "anisotropy: must be a number, or a formula"),
    ],
)
def test_refused_from_python(terms, message):
    with pytest.raises(ac.InputError, match=message):
        ac.AllenCahn(1, **terms)
