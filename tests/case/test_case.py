from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsac_fem as ac
from dsac_fem.case.keys import SECTIONS
from support import runs

FORMULAS = (
    runs.CASE.replace("random = [-0.8, 0.8]", 'phi = "0.9 * cos(5 * r)"')
    + '[define]\nr = "x - y^2"\n'
)


def test_a_case_is_the_python_api():
    from_case = ac.run_case(runs.write_case(FORMULAS))
    model = ac.AllenCahn(0.07, mobility=lambda phi: 1 - phi**2)
    sim = ac.Simulation(
        ac.box([[0, 0], [1, 1]], 16), model, lambda x: 0.9 * np.cos(5 * (x[0] - x[1] ** 2))
    )
    sim.run(2, 0.1)
    assert from_case.phi.x.array == pytest.approx(sim.phi.x.array, abs=1e-12)


@pytest.mark.parametrize(
    "saved",
    [
        FORMULAS.encode("utf-8-sig"),
        FORMULAS.replace("\n", "\r\n").encode("utf-16"),
        FORMULAS.encode("utf-16-be"),
        ("# Température\n" + FORMULAS).encode("cp1252"),
        FORMULAS.replace("1 - phi^2", "1 − φ²").encode(),
        FORMULAS.replace("[16, 16]", "[16.0, 16.0]").replace("0.07", '"7 / 100"').encode(),
    ],
    ids=range(6),
)
def test_a_case_as_people_save_it(saved):
    Path("mön dossier").mkdir()
    Path("mön dossier/Le Cas.TOML").write_bytes(saved)
    expected = ac.run_case(runs.write_case(FORMULAS)).energy
    assert ac.run_case("mön dossier/Le Cas.TOML").energy == expected
    assert runs.summary("results/Le Cas")["energy"] == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("epsilon = 0.07", "", "model.epsilon: is missing"),
        ("epsilon = 0.07", "epsilon = 0,07", "line 7.*with a point"),
        ("epsilon = 0.07", "epsilon = nan", "model.epsilon: must be a finite"),
        ("epsilon = 0.07", "epsilon = true", "model.epsilon: must be a number"),
        ("[-0.8, 0.8]", "[−0.8, 0.8]", "plain -"),
        ("[-0.8, 0.8]", "[-2, 2]", "initial.random: .*outside the bounds"),
        ('"1 - phi^2"', "1 - phi^2", "go in quotes"),
        ("[model]", "[modle]", "did you mean 'model'"),
        ("every", "step", r"belongs in \[time\]"),
        ("step = 0.1", "step = 0.1\ntolerance = 1e-3", "step and tolerance exclude each other"),
        ("step = 0.1", "adaptive = { min = 1, max = 2 }", "time.adaptive.alpha: is missing"),
        ("step = 0.1", "step = [0.5, 0.5]", "time.step: .*short of the end"),
        ("cells = [16, 16]", "cells = [16]", "mesh.cells: needs 2"),
        ("cells = [16, 16]", 'cells = 4\nperiodic = ["z"]', "mesh.periodic: unknown axis"),
        (
            "[output]",
            "[boundary.top]\nvalue = 1\n[output]",
            "boundary.top: .*xmin, xmax, ymin, ymax",
        ),
        (
            "[output]",
            "[boundary.xmin]\ncontact_angle = 200\n[output]",
            "boundary.xmin.contact_angle",
        ),
        ("[output]", '[scheme]\nname = "RK4"\n[output]', "scheme.name"),
        ("[output]", '[solver]\npreconditioner = "agm"\n[output]', "did you mean 'amg'"),
        ("[output]", '[solver.petsc]\npc_type = "python"\n[output]', "could run code"),
        ("[output]", '[solver.petsc]\nksp_view = ":file"\n[output]', "write files"),
        ("step = 0.1", "step = [1, 1e-30, 1]", "too short"),
        ("[output]", "[define]\npi = 3\n[output]", "built-in name"),
    ],
)
def test_errors_name_the_file_and_the_key(old, new, message):
    with pytest.raises(ac.InputError, match=f"^case.toml: .*{message}"):
        ac.run_case(runs.write_case(runs.CASE.replace(old, new)))
    assert not Path("results").exists()


def test_a_code_page_in_a_value_is_not_guessed():
    Path("case.toml").write_bytes(runs.CASE.replace("1 - phi^2", "1 - phi²").encode("cp1252"))
    with pytest.raises(ac.InputError, match="line 8 is not valid UTF-8"):
        ac.check("case.toml")


def test_an_override_replaces_its_alternatives():
    overrides = {
        "time.tolerance": 0.1,
        "initial.phi": 0.5,
        "scheme.name": "DsBE",
        "scheme.s2": "paper",
    }
    sim = ac.run_case(runs.write_case(), overrides=overrides)
    assert sim.scheme == ac.DsBE()
    assert runs.summary("results/case")["settings"]["time"]["tolerance"] == 0.1


SCALARS = st.one_of(
    st.sampled_from([0, 1, -1, 3, 0.5, 1e300, -1e-300, 10**30, float("nan"), float("inf"), True]),
    st.sampled_from(
        ["", "x", "phi", "t", "paper", "manufactured", "1/0", "log(x)", ".", "\0", "y"]
    ),
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["min", "value", "x"]), inner, max_size=2)
    ),
    max_leaves=5,
)
KEYS = [
    *SECTIONS,
    *(f"{section}.{key}" for section, keys in SECTIONS.items() for key in keys),
    *("define.a", "boundary.xmin", "boundary.xmin.value", "boundary.xmin.contact_angle"),
]


def checks_or_refuses(text, overrides):
    case = runs.write_case(text.replace("[16, 16]", "[2, 2]"))
    try:
        assert ac.check(case, overrides=overrides)["measure"] > 0
    except ac.InputError as error:
        assert str(error).startswith("case.toml: ")


@pytest.mark.usefixtures("on_any_cells")
@settings(max_examples=250)
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_of_any_key_gives_a_result_or_a_clean_refusal(key, value):
    checks_or_refuses(runs.CASE, {key: value})


@pytest.mark.usefixtures("on_any_cells")
@settings(max_examples=200)
@given(st.integers(0, len(FORMULAS)), st.integers(0, 4), st.text("[]{}=\"'.,-#\nex", max_size=3))
def test_a_mutated_case_gives_a_result_or_a_clean_refusal(place, removed, inserted):
    text = FORMULAS.replace("[16, 16]", "[2, 2]")
    checks_or_refuses(text[:place] + inserted + text[place + removed :], {})


@settings(max_examples=150)
@given(
    st.sampled_from([key for key in KEYS if key.startswith(("grains", "initial", "define"))]),
    VALUES,
)
def test_any_value_in_a_case_of_grains_gives_a_result_or_a_clean_refusal(key, value):
    case = "mesh = { box = [[0], [1]], cells = 9 }\ngrains = {}\ninitial.voronoi = 2\ntime.end = 1"
    checks_or_refuses(case, {key: value})
