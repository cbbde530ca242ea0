"""Choosing the cases that only `make test-full` runs."""

import pytest


def full(*values):
    return pytest.param(*values, marks=pytest.mark.full)


def full_except(values, *quick):
    assert set(quick) <= set(values)
    return [value if value in quick else full(value) for value in values]
