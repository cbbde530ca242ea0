"""Cells that are too large for the interface, which most tests have so that they are quick."""

import contextlib
from unittest import mock


@contextlib.contextmanager
def allowed():
    """Inside, the corrected space runs on them as given, as it does with an exact solution."""
    with (
        mock.patch("dsac_fem.models.allen_cahn.diagnosis._runs_as_given", lambda *_: True),
        mock.patch("dsac_fem.models.grains.diagnosis._runs_as_given", lambda *_: True),
    ):
        yield
