import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import dsac_fem as ac
from dsac_fem.formula.derivative import derivative
from dsac_fem.formula.evaluation import Program
from dsac_fem.formula.formula import Names

SMOOTH = ["sin", "cos", "tanh", "atan", "exp", "sinh", "cosh", "tan", "sqrt", "log"]


def value(text, x=2.0, define=None):
    with np.errstate(all="ignore"):
        return Program(Names(define or {}).parse(text), "x")(np.float64(x))


def formulas(functions, operators):
    return st.recursive(
        st.sampled_from(["x", "x", "x", "2.0", "0.5", "3.0", "1e-1", "pi"]),
        lambda inner: st.one_of(
            st.builds("{}({})".format, st.sampled_from(functions), inner),
            st.builds("{} {} {}".format, inner, st.sampled_from(operators), inner),
            st.builds("({}) {} -({})".format, inner, st.sampled_from(operators), inner),
        ),
        max_leaves=6,
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -4), ("2^3^2", 512), ("2**-x", 0.25), ("1 - x - 1", -2), ("8 / x / 2", 2),
        ("1 < x < 3", 1), ("(x > 1) + (x >= 2) - (x != 2)", 2), ("where(x == 2, 5, log(-x))", 5),
        ("min(x, 3, 1)", 1), ("max(x, .5e1)", 5), ("sign(-x) * abs(-3)", -3),
        ("atan2(x, 0)", math.pi / 2), ("−x² × π", -4 * math.pi), ("x\n+\xa01", 3), ("x^7", 128),
    ],
)  # fmt: skip
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


def test_definitions_in_any_order():
    assert value("lambda", define={"lambda": "b + ϑ", "b": "ϑ * x", "ϑ": 3}) == 9


def test_a_long_sum_is_not_deep_nesting():
    assert value("+".join(["x"] * 20_000)) == 40_000


@settings(max_examples=300)
@given(formulas([*SMOOTH, "abs"], "+-*/^"), st.floats(-3, 3))
def test_agrees_with_pythons_own_arithmetic(text, x):
    try:
        names = {name: getattr(math, name) for name in [*SMOOTH, "pi"]} | {"abs": math.fabs, "x": x}
        expected = eval(text.replace("^", "**"), names)  # the test's own text
        found = value(text, x)
    except (ArithmeticError, ValueError, TypeError):  # InputError is a ValueError
        return
    if isinstance(expected, float) and abs(expected) < 1e6:
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(x^2 / 3)" for name in SMOOTH),
        "x^x", "2^(-x)", "(1 - x^2)^2 / 4", "1 / (x - x^3)", "atan2(x^2, 1 - x)", "abs(1 - x^3)",
        "max(x^3, 1) * min(x^2, 1)", "x^1 - x^0",
    ],
)  # fmt: skip
def test_derivatives_agree_with_sympy(text):
    x = sympy.Symbol("x", real=True)
    expected, found = (
        sympy.sympify(text, {"x": x, "max": sympy.Max, "min": sympy.Min}),
        Names({}).parse(text),
    )
    for _ in range(2):
        expected, found = expected.diff(x), derivative(found, "x")
        for point in (0.7, 1.3):
            assert Program(found, "x")(np.float64(point)) == pytest.approx(
                float(expected.subs(x, point))
            )


@settings(max_examples=500)
@given(
    formulas(SMOOTH, "+-*/^<"),
    st.integers(0, 40),
    st.integers(0, 3),
    st.text("x()^*,.e9_[]'\\\0 −é", max_size=3),
)
def test_a_mutated_formula_gives_a_number_or_a_refusal(text, place, removed, inserted):
    try:
        result = value(text[:place] + inserted + text[place + removed :])
    except ac.InputError as error:
        assert "formula" in str(error)
    else:
        assert isinstance(result, np.float64)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "unknown function '__import__'"),
        ("x.real", "expected an operator"), ("[x for x in y]", "found '\\['"), ("2x", "operator"),
        ("0,5", "with a point"), ("sine(x)", "did you mean 'sin'"), ("epsilom", "'epsilon'"),
        ("sin(x, x)", "1 argument"), ("(x", r"expected '\)'"), ("", "the end"), ("1/0", "finite"),
    ],
)  # fmt: skip
def test_refusals(text, message):
    with pytest.raises(ac.InputError, match=message):
        ac.Formula(text)
