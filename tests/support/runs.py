"""Small cases, and reading their results as a user would."""

import json
from pathlib import Path

import numpy as np
import pyvista

CASE = """
[mesh]
box = [[0, 0], [1, 1]]
cells = [16, 16]

[model]
epsilon = 0.07
mobility = "1 - phi^2"

[initial]
random = [-0.8, 0.8]

[time]
end = 2
step = 0.1

[output]
every = 0.5
"""


def write_case(text=CASE, name="case.toml"):
    Path(name).write_text(text, encoding="utf-8")
    return Path(name)


def sets(overrides):
    """Flags that set these keys."""
    return [
        flag for key, value in overrides.items() for flag in ("--set", f"{key}={json.dumps(value)}")
    ]


def history(folder):
    return np.atleast_1d(np.genfromtxt(Path(folder, "history.csv"), delimiter=",", names=True))


def rows(folder):
    history = Path(folder, "history.csv")
    return history.read_bytes().count(b"\n") if history.exists() else 0


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def times(folder):
    return pyvista.get_reader(Path(folder, "phi.pvd")).time_values


def snapshot(folder, index=-1):
    reader = pyvista.get_reader(Path(folder, "phi.pvd"))
    reader.set_active_time_value(reader.time_values[index])
    return reader.read()[0]


def field(folder, index=-1):
    """The values of a snapshot, in an order that does not depend on the ranks."""
    grid = snapshot(folder, index)
    return np.asarray(grid["phi"])[np.lexsort(grid.points.T)]


def coordinates(sim):
    return sim.phi.function_space.tabulate_dof_coordinates()


def recorded(sim, until, step=None):
    """Run, and return the record of the initial state and of each step."""
    records = [sim.last]
    sim.run(until, step, observers=[lambda sim: records.append(sim.last)])
    return records


def assert_guarantees(records, bounds=(-1, 1)):
    """For a list of records, or for a history."""
    if isinstance(records, list):
        records = {
            key: np.array([getattr(r, key) for r in records]) for key in ("min", "max", "energy")
        }
    assert records["min"].min() >= bounds[0]
    assert records["max"].max() <= bounds[1]
    assert np.diff(records["energy"]).max() <= 1e-13 * np.abs(records["energy"]).max()


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_same_run(folder, unbroken):
    found, expected = history(folder), history(unbroken)
    assert found["step"].tolist() == expected["step"].tolist()
    assert np.allclose(found["t"], expected["t"], rtol=1e-12, atol=0)
    assert np.allclose(found["energy"], expected["energy"], rtol=1e-7, atol=0)
    assert times(folder) == times(unbroken)
    assert np.abs(field(folder) - field(unbroken)).max() < 1e-7
    assert summary(folder)["status"] == "finished"
