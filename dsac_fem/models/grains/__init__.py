"""Grain growth: an order parameter for each grain, stored only where that grain lives."""

from . import model  # noqa: F401 (it makes `Grains` known to `Simulation`)
from .settings import Grains, table_names
from .voronoi import Voronoi

__all__ = ["Grains", "Voronoi", "table_names"]
