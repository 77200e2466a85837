"""Writes reference.md from the NumPy-style docstrings: ``python docs/reference.py``."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import massflow
import massflow.baseline
import massflow.quality
import massflow.simulation
import massflow.sklearn
import massflow.view
from massflow.baseline.catalogue import METHODS
from massflow.tables.compound import Feature
from massflow.view.explorer import Explorer

PAGE = Path(__file__).with_suffix(".md")
_OPENING = """# Reference

The public Python names, made from their docstrings by `python docs/reference.py`.
`massflow COMMAND --help` describes a command.

The examples assume `import numpy as np` and `from massflow import *`, and run in the repository's
folder, which holds `data/`.
"""
_MODULES = "", ".baseline", ".view", ".quality", ".sklearn", ".simulation"
RETURNED = Feature, Explorer  # calls make these; users need not
_LISTS = "Parameters", "Attributes", "Returns", "Raises"


def sections(value: Any) -> dict[str, str]:
    """Of a docstring, by their headings. What comes before the first is under ""."""
    parts = re.split(r"^(\w+)\n-{3,}\n", inspect.cleandoc(value.__doc__ or ""), flags=re.M)
    return dict(zip(["", *parts[1::2]], map(str.strip, parts[::2]), strict=True))


def entries(section: str) -> Iterator[tuple[str, str, str]]:
    """The names, the type and the description of each item of a section such as Parameters."""
    for head, body in re.findall(r"^(\S.*)((?:\n(?: .*|$))*)", section, re.M):
        names, _, kind = head.partition(" : ")
        yield names, kind, textwrap.dedent(body).strip()


def groups() -> dict[str, dict[str, Any]]:
    """Each public function and class, once, by its name, under the page's headings."""
    found: dict[str, dict[str, Any]] = {}
    for suffix in _MODULES:
        module = getattr(massflow, suffix[1:]) if suffix else massflow
        seen = [value for group in found.values() for value in group.values()]
        named = {name: getattr(module, name) for name in module.__all__}
        own = {name: value for name, value in named.items() if callable(value)}
        found[module.__name__] = {name: value for name, value in own.items() if value not in seen}
        if not suffix:
            found["What calls return"] = {kind.__name__: kind for kind in RETURNED}
    # Functions, then classes, then errors; and the methods in the order of ``--help``.
    found["massflow"] = dict(sorted(found["massflow"].items(), key=lambda item: _rank(item[1])))
    found["massflow.baseline"] = {kind.__name__: kind for kind in METHODS.values()}
    return found


def _rank(value: Any) -> int:
    return 1 + issubclass(value, Exception) if inspect.isclass(value) else 0


def members(kind: Any) -> dict[str, Any]:
    """The public methods and properties that a class defines itself."""
    if kind is massflow.simulation.Simulation:  # its others are those of any source
        return {"slide": kind.slide}
    own = {name: getattr(kind, name) for name in vars(kind) if not name.startswith("_")}
    if kind is massflow.FeatureTable:  # its docstring describes those that are its parameters
        own = {name: m for name, m in own.items() if name not in inspect.signature(kind).parameters}
    return {
        name: member
        for name, member in own.items()
        if inspect.isclass(kind) and (isinstance(member, property) or inspect.isroutine(member))
    }


def _call(name: str, value: Any) -> str:
    if isinstance(value, property) or value in (*RETURNED, massflow.Compound) or _rank(value) == 2:
        return ""
    given = inspect.signature(value).parameters.values()
    if not (bare := [p.replace(annotation=p.empty) for p in given if p.name != "self"]):
        return f"`{name}()`"
    return f"`{name}{inspect.Signature(bare)}`"


def _item(heading: str, names: str, kind: str, description: str) -> str:
    if heading == "Returns" and not kind:  # a type alone
        start = f"*{names}*"
    else:
        start = ", ".join(f"`{name}`" for name in names.split(", ")) + (kind and f" (*{kind}*)")
    if not description:
        return f"- {start}"
    body = textwrap.indent(description, "  ")
    return f"- {start}:\n{body}" if description.startswith("- ") else f"- {start}: {body.lstrip()}"


def _entry(level: int, name: str, value: Any) -> Iterator[str]:
    yield f"{'#' * level} {name}"
    yield _call(name, value)
    if value in METHODS.values():
        yield f'Also `method="{value.name}"`. Default `baseline_scale`: {value.default_scale:g}.'
    for heading, body in sections(value).items():
        if heading == "Examples":
            yield f"```pycon\n{body}\n```"
            continue
        yield heading and f"**{heading}**"
        body = body.replace("``", "`")
        yield "\n".join(_item(heading, *e) for e in entries(body)) if heading in _LISTS else body


def text() -> str:
    contents, parts = [], []
    for heading, group in groups().items():
        contents.append(f"- **{heading}**: " + ", ".join(f"[{n}](#{n.lower()})" for n in group))
        parts.append(f"## {heading}")
        for name, value in group.items():
            parts += _entry(3, name, value)
            for key, member in members(value).items():
                parts += _entry(4, f"{name}.{key}", member)
    return "\n\n".join(filter(None, [_OPENING.strip(), "\n".join(contents), *parts])) + "\n"


if __name__ == "__main__":
    PAGE.write_text(text(), "utf-8")
