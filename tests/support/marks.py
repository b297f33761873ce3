"""Cases that run only with --thorough."""

import pytest


def thorough(*values):
    return [pytest.param(value, marks=pytest.mark.thorough) for value in values]


def quick_ones(values, *quick):
    """All the values as parameters, of which only these run by default."""
    return [*quick, *thorough(*(value for value in values if value not in quick))]
