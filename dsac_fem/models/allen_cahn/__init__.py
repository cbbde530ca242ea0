"""One phase field φ, under the Allen–Cahn equation."""

from .boundary import ContactAngle, FixedValue
from .equation import AllenCahn, Region
from .forms import dsbe_form, dscn_form

__all__ = ["AllenCahn", "ContactAngle", "FixedValue", "Region", "dsbe_form", "dscn_form"]
