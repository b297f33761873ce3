"""The real networks that are kept beside the checkout. Tests skip without them."""

import json
from functools import cache
from pathlib import Path

import pypsa
import pytest

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "networks"


def path_of(name):
    if not (FOLDER / name).exists():
        pytest.skip(f"the reference network {name} is absent")
    return FOLDER / name


def opened(name):
    return pypsa.Network(path_of(name))


@cache
def expected(name):
    return json.loads(path_of("expected.json").read_text())[name]
