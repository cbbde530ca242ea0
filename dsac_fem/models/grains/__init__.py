"""Grain growth: a fraction for each grain, stored only where that grain lives."""

from . import model  # noqa: F401 (it makes `Grains` known to `Simulation`)
from .settings import OF_PAIR, Grains, table_names
from .voronoi import Voronoi

__all__ = ["OF_PAIR", "Grains", "Voronoi", "table_names"]
