"""One phase field φ, under the Allen–Cahn equation."""

from . import model  # noqa: F401 (it makes `AllenCahn` known to `Simulation`)
from .boundary import ContactAngle, FixedValue, in_degrees
from .equation import AllenCahn
from .field import Field, Flux, field_variables
from .forms import dsbe_form, dscn_form

__all__ = [
    "AllenCahn",
    "ContactAngle",
    "Field",
    "FixedValue",
    "Flux",
    "dsbe_form",
    "dscn_form",
    "field_variables",
    "in_degrees",
]
