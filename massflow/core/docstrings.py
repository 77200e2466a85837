"""The Parameters section of a class's docstring, made from its declared fields."""

import inspect
import math
import re
import textwrap
from typing import TypeVar

from .parameters import Parameter, Parameters, shown

_Class = TypeVar("_Class", bound=type[Parameters])
_FIRST_SECTION = re.compile(r"^(?=\w.*\n-{3,}$)|\Z", re.MULTILINE)


def _entry(name: str, parameter: Parameter, default: object) -> str:
    kind = parameter.kind.__name__
    if parameter.names:
        kind, default = "{" + ", ".join(f'"{n}"' for n in parameter.names) + "}", f'"{default}"'
    elif parameter.limits:
        low, high = (shown(float(end)) for end in parameter.limits)
        kind += f" from {low}" + (f" to {high}" if parameter.limits[1] < math.inf else "")
    elif default is None:
        kind = ""  # ``kind`` is only how the command line reads it
    stated = filter(None, [kind, "optional" if default is None else f"default {shown(default)}"])
    return f"{name} : {', '.join(stated)}\n{textwrap.indent(parameter.help, '    ')}\n"


def documented(kind: _Class) -> _Class:
    """Adds each field's type, range, default and help, ahead of the docstring's other sections."""
    if entries := [_entry(name, *declared) for name, declared in kind.declared().items()]:
        prose, sections = _FIRST_SECTION.split(inspect.getdoc(kind) or "", maxsplit=1)
        parameters = "".join(["Parameters\n----------\n", *entries])
        kind.__doc__ = f"{prose.rstrip()}\n\n{parameters}\n{sections}"
    return kind
