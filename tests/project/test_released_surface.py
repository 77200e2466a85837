"""A program written against any release still finds its names, parameters and flags."""

import json
import re

import pytest
import surface
from conftest import STORED

RELEASES = pytest.mark.parametrize("file", sorted((STORED / "api").glob("*.json")), ids=str)


def positional(parameters):
    return [name for name, kind, _ in parameters if kind == "POSITIONAL_OR_KEYWORD"]


@RELEASES
def test_every_released_name_takes_its_released_parameters(file):
    now = surface.python_names()
    for name, before in json.loads(file.read_text())["python"].items():
        # No manual showed where these two classes lay before they had public names.
        name = re.sub(r"^massflow\.features\.(table|compound)\.", "massflow.", name)
        assert name in now
        optional = [[key, kind, "required"] for key, kind, _ in now[name]]  # it may gain a default
        assert [p for p in before if p not in now[name] + optional] == [], name
        assert positional(now[name])[: len(positional(before))] == positional(before), name
        assert [p for p in now[name] if p not in before and p[2] == "required"] == [], name


@RELEASES
def test_every_released_flag_is_still_taken(file):
    now = surface.flags()
    for command, before in json.loads(file.read_text())["commands"].items():
        for flag, (*form, required) in before.items():
            assert now[command][flag] in ([*form, required], [*form, False]), flag
        assert not [f for f, (*_, required) in now[command].items() if required and f not in before]
