"""Writes reference.md from the docstrings: ``python docs/reference.py``."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import massflow
import massflow.quality
import massflow.sklearn
import massflow.view
from massflow.tables.table import FeatureTable

PAGE = Path(__file__).with_suffix(".md")
_OPENING = """# Reference

The public Python names, made from their docstrings by `python docs/reference.py`. The classes in
`massflow.baseline` are under [Methods](methods.md); `massflow COMMAND --help` describes a command.
"""


def _call(name: str, function: Any) -> str:
    given = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def _entry(call: str, value: Any) -> str:
    return f"**`{call}`**\n\n{inspect.getdoc(value).replace('``', '`')}\n"


def _class(kind: type) -> Iterator[str]:
    made = "__init__" in vars(kind) and kind is not FeatureTable
    yield f"## {kind.__name__}\n"
    yield _entry(_call(kind.__name__, kind) if made else kind.__name__, kind)
    for name in vars(kind):
        member = getattr(kind, name)
        if name.startswith("_") or not member.__doc__:
            continue
        if isinstance(member, property):
            yield _entry(f".{name}", member)
        elif inspect.isroutine(member) and member.__module__.startswith("massflow"):
            yield _entry(_call(f".{name}", member), member)


def text() -> str:
    modules = massflow, massflow.view, massflow.quality, massflow.sklearn
    named: dict[Any, str] = {}
    for module in modules:
        for name in module.__all__:
            named.setdefault(getattr(module, name), f"{module.__name__}.{name}")
    parts = [_OPENING, "## Functions\n"]
    parts += [_entry(_call(name, f), f) for f, name in named.items() if inspect.isfunction(f)]
    classes = [*filter(inspect.isclass, named), FeatureTable]
    for kind in classes:
        parts += [] if issubclass(kind, Exception) else _class(kind)
    parts.append("## Errors\n")
    parts += [_entry(kind.__name__, kind) for kind in classes if issubclass(kind, Exception)]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(text(), "utf-8")
