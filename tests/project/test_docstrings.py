"""Every public name says what it takes and gives, has real types, and an example that holds."""

import doctest
import inspect
import re
import runpy
import shutil
import typing
from dataclasses import is_dataclass

import matplotlib.pyplot as plt
import numpy as np
import pytest
import surface
from conftest import ROOT

import massflow
from massflow.core.block import Array

reference = runpy.run_path(str(ROOT / "docs" / "reference.py"))
sections, entries = reference["sections"], reference["entries"]

PUBLIC = {}
for group in reference["groups"]().values():
    for name, value in group.items():
        members = reference["members"](value).items()
        PUBLIC |= {name: value, **{f"{name}.{key}": member for key, member in members}}
# Types that the source imports only for a type checker.
LATE = dict.fromkeys(["AnnData", "Axes", "DaskArray", "DataFrame", "Figure", "SpatialData"], object)
LATE |= {"Explorer": object, "DataArray": object, "ArrayLike": list, "DTypeLike": type}
each_name = pytest.mark.parametrize("name", PUBLIC)


def signature(value):
    if inspect.isclass(value) and (issubclass(value, Exception) or value.__name__ == "Explorer"):
        return inspect.Signature()
    value = value.fget if isinstance(value, property) else value
    return inspect.signature(value, eval_str=True, locals=LATE)


def described(value, *headings):
    """The names that have a description under these headings, here or in a base class."""
    return {
        name.lstrip("*")
        for owner in getattr(value, "__mro__", [value])
        if owner is value or is_dataclass(owner)
        for heading in headings
        for names, _, description in entries(sections(owner).get(heading, ""))
        for name in names.split(", ")
        if description
    }


def test_the_reference_holds_every_public_name():
    inherited = {"declared", "values", "name", "default_scale"}  # of every set of parameters
    for path in surface.python_names().keys() - {"massflow.__version__"}:
        *_, owner, name = path.split(".")
        if owner not in PUBLIC:
            assert name in PUBLIC
        elif f"{owner}.{name}" not in PUBLIC:
            assert name in described(PUBLIC[owner], "Parameters", "Attributes") | inherited, path


@each_name
def test_the_docstring_describes_the_parameters_and_the_result(name):
    value = PUBLIC[name]
    assert sections(value)[""].endswith((".", ":"))
    parameters = signature(value).parameters.keys() - {"self"}
    assert parameters <= described(value, "Parameters", "Attributes")
    assert described(value, "Parameters") <= parameters
    if inspect.isroutine(value):
        assert ("Returns" in sections(value)) == (signature(value).return_annotation is not None)


@each_name
def test_the_types_are_real(name):
    """Only an array's dtype, and the values of a record, may be anything."""
    value = PUBLIC[name]
    overloads = typing.get_overloads(value) if inspect.isfunction(value) else []
    for found in map(signature, [value, *overloads]):
        types = {key: p.annotation for key, p in found.parameters.items() if key != "self"}
        if not inspect.isclass(value):
            types["return"] = found.return_annotation
        for key, kind in types.items():
            assert kind is not inspect.Signature.empty, key
            text = str(kind).replace(str(Array), "")
            if isinstance(value, property) or is_dataclass(value):
                text = text.replace("dict[str, typing.Any]", "")
            assert not re.search(r"\bAny\b", text), key


@each_name
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    text = sections(PUBLIC[name]).get("Examples", "")
    if "data/" in text:
        shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    names = {"np": np, **{key: getattr(massflow, key) for key in massflow.__all__}}
    test = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    assert any(example.want for example in test.examples), "It needs an example with an output."
    if "to_spatialdata" in text:
        pytest.importorskip("spatialdata")
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    failed, _ = runner.run(test, out=report.append)
    plt.close("all")
    assert not failed, "".join(report)
