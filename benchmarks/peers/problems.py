"""The problems of the race, for the peers. The race hands them the rest in a file."""

import argparse

import numpy as np

# M and F′, as text that C and NumPy both read.
TERMS = {
    "flower": ("1 - u * u", "u * u * u - u"),
    "front": ("1", "u * u * u - u"),
    "nucleus": (
        "1",
        "2 * u * (1 - u) * (1 - 2 * u) - 1.4142135623730951 * u * u * (1 - u) * (1 - u)",
    ),
    "twelve_disks": ("1", "2 * u * (1 - u) * (1 - 2 * u)"),
    "flory_huggins": ("1", "0.1 * log((1 + u) / (1 - u)) - u"),
    "two_balls": ("1", "u * u * u - u"),
}


def flower(x, y):
    """The initial data of the problem that the DOLFINx script runs."""
    r, theta = np.hypot(x - 0.5, y - 0.5), np.arctan2(y - 0.5, x - 0.5)
    return 0.9 * np.tanh((1.5 + 1.2 * np.cos(6 * theta) - 2 * np.pi * r) / np.sqrt(0.02))


def arguments():
    """Each peer writes its final field, any `weights` of it and its stepping time to `output`.

    `data` has `epsilon`, `end`, the `side` of the box, and `phi` at the centres of its cells.
    """
    flags = argparse.ArgumentParser()
    for name in ("problem", "data", "output", "method"):
        flags.add_argument(name)
    flags.add_argument("steps", type=int)
    given = flags.parse_args()
    with np.load(given.data) as data:
        vars(given).update({name: values[()] for name, values in data.items()})
    return given
