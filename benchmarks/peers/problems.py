"""The two problems of the race, for every solver: M = 1 − φ², to T = 20."""

import argparse

import numpy as np

EPSILON, END, CELLS = 0.01, 20.0, 128


def initial(problem, x, y):
    r, theta = np.hypot(x - 0.5, y - 0.5), np.arctan2(y - 0.5, x - 0.5)
    if problem == "flower":
        return 0.9 * np.tanh((1.5 + 1.2 * np.cos(6 * theta) - 2 * np.pi * r) / np.sqrt(0.02))
    return 0.9 * np.tanh((0.3 + 0.1 * np.cos(6 * theta) - r) / (np.sqrt(2) * EPSILON))


def arguments():
    """Each peer writes its final field, its mean and its stepping time to `output`."""
    flags = argparse.ArgumentParser()
    for name in ("problem", "mesh", "output", "method"):
        flags.add_argument(name)
    flags.add_argument("tau", type=float)
    return flags.parse_args()
