"""Definitions that are tables in time."""

from pathlib import Path

import numpy as np
import pytest

import dsac_fem as ac
from dsac_fem.formula.evaluation import Batch
from dsac_fem.formula.formula import graph_of
from support import runs

TIMES, EXPECTED = (
    np.array([-5, 0, 250.25, 500.5, 1250.25, 9e9]),
    [20, 20, 635.25, 1250.5, 775.25, 300],
)
SAVED = {
    "clean": b"t,T\n0,20\n500.5,1250.5\n2000,300\n",
    "continental": b"\xef\xbb\xbfsep=;\r\nZeit;T;Ort\r\n0;20;A\r\n500,5;1.250,5;\r\n2000;300\r\n;",
    "unicode text": (
        "Furnace 3\r\n\r\ntime\tp\tT\r\ns\tbar\t°C\r\n"
        "0\t1\t20\r\n7\t1\t\r\n500.5\t1\t1250.5\r\n2000\t1\t300"
    ).encode("utf-16"),
    "quoted": b'"t (s)","T"\n"0","20"\n"500.5","1,250.5"\n"2,000.0","3E+02"\n',
}
CASE = """
[mesh]
box = [[0], [1]]
cells = 2000
[define]
T = { table = "furnace.csv", column = "heat" }
[model]
epsilon = 0.02
driving_force = "T / 1000"
[initial]
phi = "tanh((0.2 - x) / (sqrt(2) * epsilon))"
[time]
end = 1000
"""


def sampled(**given):
    graph = graph_of(ac.Formula("T", {"T": given}), "f", "t", None)
    return Batch([graph])({"t": TIMES})[0]


@pytest.mark.parametrize("form", SAVED)
def test_it_is_linear_between_its_rows_however_it_was_saved(form):
    Path("furnace.csv").write_bytes(SAVED[form])
    assert sampled(table="furnace.csv") == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,T\n0,20\n2,hot\n", "row 3: 'hot' in the column 'T' is no plain number"),
        ("t,T\n0,20\n00:10:00,30\n", "row 3: '00:10:00' .* as t must be"),
        ("t,T\n5,20\n2,30\n", "row 3: '2' .* is earlier"),
        ('t,T\n0,20\n1,"1,250"\n', "row 3: .* decimal comma or thousands"),
        ("t;T\n0,5;20\n1;1.250\n", "row 3: .* decimal point or thousands"),
        ("t,T\n#VALUE!,20\n2,30\n", "row 2: '#VALUE!'"),
        ("No,Time (s),T\n1,0,20\n", "first column .* 'Time \\(s\\)' is not"),
        ("row,t,T\n1,0,20\n", "must be the first column"),
        ("T,t\n20,0\n", "first column"),
        ("t,heat\n0,20\n", "no header with a column `T`"),
        ("t,T\n", "no numbers"),
    ],
)
def test_what_is_unclear_is_refused_with_its_row(text, message):
    Path("furnace.csv").write_text(text)
    with pytest.raises(ac.InputError, match=f"define.T: .*{message}"):
        sampled(table="furnace.csv")


def test_a_case_reads_it_from_its_own_folder_and_resumes_only_with_the_same():
    Path("study").mkdir()
    case, table = runs.write_case(CASE, "study/case.toml"), Path("study/furnace.csv")
    table.write_text("t,heat\n800,0\n801,200\n810,0\n")
    ac.run_case(case, output="out", overrides={"time.end": 500})
    table.write_text("t,heat\n800,0\n801,200\n811,0\n")
    with pytest.raises(ac.InputError, match=r"the model has changed, in .*driving_force"):
        ac.run_case(case, output="out", resume=True)
    table.write_text("t;heat\n800,0;0\n801;200\n810;0\n")
    fraction = ac.run_case(case, output="out", resume=True).last.fraction
    assert fraction - 0.2 == pytest.approx(0.02 * 1 / (8**0.5 / 3), rel=0.01)
