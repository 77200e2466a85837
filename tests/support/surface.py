"""The public names, parameters and flags, in a form that JSON holds.

``python tests/support/surface.py > tests/stored/api/VERSION.json`` records those of a release.
"""

import dataclasses
import importlib
import inspect
import json

MODULES = ["massflow", *(f"massflow.{n}" for n in ("baseline", "view", "quality", "sklearn"))]
# What calls return, and what the docs and notebooks import from elsewhere.
OTHERS = {
    "massflow.view.explorer": ["Explorer"],
    "massflow.view.integration": ["plot_integration"],
    "massflow.simulation": ["Scene", "Simulation"],
}
_INTERNAL = {"Simulation": lambda name: name != "slide"}


def _parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("massflow")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    for name in sorted(names):
        if not _INTERNAL.get(kind.__name__, lambda name: False)(name):
            member = getattr(kind, name, None)
            yield name, _parameters(member) if inspect.isroutine(member) else []


def python_names():
    listed = {name: importlib.import_module(name).__all__ for name in MODULES} | OTHERS
    found = {}
    for module, names in listed.items():
        for name in names:
            value = getattr(importlib.import_module(module), name)
            plain = not callable(value) or (inspect.isclass(value) and issubclass(value, Exception))
            found[f"{module}.{name}"] = [] if plain or name == "Explorer" else _parameters(value)
            if inspect.isclass(value):
                found |= {f"{module}.{name}.{key}": each for key, each in _members(value)}
    return found


def flags():
    from massflow.cli import main

    return {
        name: {
            flag: [option.nargs, bool(getattr(option, "is_flag", False)), option.required]
            for option in command.params
            for flag in option.opts + option.secondary_opts
        }
        for name, command in main.commands.items()
    }


if __name__ == "__main__":
    parts = {"python": python_names(), "commands": flags()}
    lines = {
        part: ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        for part, entries in parts.items()
    }
    print("{" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in lines.items()) + "}")
