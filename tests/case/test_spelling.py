"""Cases as people type them."""

import pytest

import dsac_fem as ac
from support import processes, runs

PLAIN = """
[mesh]
box = [[0, 0], [1, 1]]
cells = 8
periodic = ["x"]
[define]
T = 0.1
[model]
epsilon = 0.2
conserve = "volume"
mobility = "1 + T * cos(pi * phi)"
[boundary.ymin]
contact_angle = 60
[initial]
phi = "tanh((0.5 - y) / epsilon)"
[time]
end = 0.5
adaptive = { min = 0.1, max = 0.2, alpha = 1 }
[scheme]
s1 = "local"
s2 = "paper"
safeguards = true
[solver]
preconditioner = "jacobi"
"""
WORDS = [
    "volume",
    '"x"',
    "local",
    "paper",
    "true",
    "jacobi",
    "cos",
    "pi ",
    "tanh",
    "epsilon",
    "phi",
]
KEYS = ["[mesh", "[boundary", "cells", "conserve", "contact_angle", "adaptive", "alpha", "s1"]


def in_capitals(words):
    case = PLAIN
    for word in words:
        case = case.replace(word, word.upper())
    return case


@pytest.mark.parametrize(
    "typed",
    [
        in_capitals(WORDS),
        in_capitals(KEYS),
        *(PLAIN.replace(" ", space) for space in "\xa0\u202f\u2009"),
        PLAIN.replace('"volume"', '"Volume\xa0"').replace("\n", "\xa0# it's\n"),
    ],
    ids=["words", "keys", "no-break", "narrow", "thin", "trailing"],
)
def test_it_gives_the_run_of_the_plain_file(typed):
    expected = ac.run_case(runs.write_case(PLAIN), output="plain").last
    assert ac.run_case(runs.write_case(typed), output="typed").last == expected


def test_flags_on_two_ranks():
    flags = ["--set", "Model.Conserve=MASS", "--set", "scheme.SAFEGUARDS=False"]
    processes.cli("run", runs.write_case(PLAIN), "--output", "out", *flags, ranks=2)
    settings = runs.summary("out")["settings"]
    assert (settings["model"]["conserve"], settings["scheme"]["safeguards"]) == ("mass", False)


def test_a_manufactured_source_and_the_words_of_python():
    case = "mesh = { box = [[0], [1]], cells = 8 }\ntime.end = 1\n"
    case += '[model]\nepsilon = 0.3\nexact = "t / 9"\n'
    sim = ac.run_case(runs.write_case(case + 'source = "Manufactured"'))
    assert sim.last.mean == pytest.approx(1 / 9, abs=1e-3)
    assert ac.DsCN(s1="Local", s2="PAPER") == ac.DsCN(s1="local", s2="paper")


def test_a_space_in_a_name_stays():
    with pytest.raises(ac.InputError, match=r"a\\xa0b"):
        ac.check(
            runs.write_case('mesh.file\xa0= "a\xa0b.msh"\n[define' + PLAIN.split("[define")[1])
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cells = 8", "cells = 8\nCells = 9", "mesh.cells: is given twice"),
        ("T = 0.1", "", "unknown name 'T'"),
    ],
)
def test_what_is_ambiguous_is_refused(old, new, message):
    with pytest.raises(ac.InputError, match=message):
        ac.check(runs.write_case(PLAIN.replace(old, new)))
