"""Tick labels that stay apart, whatever the units."""

from typing import Any


def keep_apart(axis: Any) -> None:
    """Few and short labels on a linear x axis, with their power of ten set aside."""
    axis.locator_params(axis="x", nbins=5)
    axis.ticklabel_format(axis="x", scilimits=(-2, 4), useMathText=True)
