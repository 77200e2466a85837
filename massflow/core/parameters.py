"""Parameters that carry their own default, range and help.

The Python calls, their docstrings, the command line and recipes all take these from one dataclass.
"""

import functools
import inspect
import math
import numbers
import re
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..errors import suggestion

_FIRST_SECTION = re.compile(r"^(?=\w.*\n-{3,}$)|\Z", re.MULTILINE)  # of a docstring


@dataclass(frozen=True)
class Parameter:
    kind: type  # float, int, bool or str: how the command line reads it
    help: str
    check: Callable[[str, Any], Any]  # check(name, value) raises, or gives the value to store
    limits: tuple[float, float] | None = None  # of a number
    names: tuple[str, ...] = ()  # of a choice

    def field(self, default: Any) -> Any:
        return field(default=default, metadata={"parameter": self})


def number(
    default: float | None, help: str, low: float, high: float = math.inf, *, whole: bool = False
) -> Any:
    """A finite number from ``low`` to ``high``; None too, if that is the default."""

    kind, most = "a whole number" if whole else "a number", min(high, 2**62 if whole else 1e308)
    limits = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"

    def check(name: str, value: Any) -> Any:
        if value is None and default is None:
            return None
        given: Any = value
        real = isinstance(value, (float, int, numbers.Real)) and not isinstance(value, bool)
        if not real or not low <= given <= most or (whole and given != int(given)):
            error = ValueError if real else TypeError
            raise error(f"{name} must be {kind} {limits}, not {value!r}.")
        return int(given) if whole else float(given)

    return Parameter(int if whole else float, help, check, (low, high)).field(default)


def switch(default: bool, help: str) -> Any:
    def check(name: str, value: Any) -> bool:
        if not isinstance(value, int | np.bool_) or value not in (0, 1):
            raise TypeError(f"{name} must be True or False, not {value!r}.")
        return bool(value)

    return Parameter(bool, help, check).field(default)


def one_of(default: str, help: str, names: Iterable[str]) -> Any:
    def check(name: str, value: Any) -> str:
        if str(value).lower() not in names:
            raise ValueError(f"Unknown {name} {value!r}. {suggestion(value, names)}")
        return str(value).lower()

    return Parameter(str, help, check, names=tuple(names)).field(default)


def require_known(owner: str, keys: Iterable[str], known: Collection[str]) -> None:
    for key in keys:
        if key not in known:
            raise TypeError(f"{owner} has no parameter {key!r}. {suggestion(key, known)}")


def shown(value: Any) -> str:
    """A parameter's value, short and exact."""
    if isinstance(value, float) and float(short := f"{value:g}") == value:
        return short.replace("e+0", "e").replace("e+", "e")
    return "unset" if value is None else str(value)


def values_text(values: Mapping[str, Any]) -> str:
    """As ``name=value, ...``. It leaves out what was learned, which is a large dict."""
    return ", ".join(
        f"{name}={shown(value)}" for name, value in values.items() if not isinstance(value, dict)
    )


def method_in(
    table: Mapping[str, type["Parameters"]], method: Any, keys: Collection[str], *common: str
) -> Any:
    """The class of the named method. Each key must be a parameter of it, or be ``common``."""
    if not isinstance(method, str):
        raise TypeError(f"method must be a name, not {method!r}.")
    if method.lower() not in table:
        raise ValueError(f"Unknown method {method!r}. {suggestion(method, table)}")
    kind = table[method.lower()]
    owners = {key: [n for n, other in table.items() if key in other.declared()] for key in keys}
    known = [*kind.declared(), "method", *common]
    # Report keys of no method first: if "method" itself is misspelt, the others only look wrong.
    require_known(kind.name, (key for key in keys if not owners[key]), known)
    for key in keys:
        if key not in known:
            raise TypeError(
                f"{kind.name} has no parameter {key!r}, which belongs to the method "
                f"{' or '.join(owners[key])}. Choices: {', '.join(known)}."
            )
    return kind


@dataclass(frozen=True)
class Parameters:
    """A frozen dataclass whose declared fields are checked when it is made."""

    name: ClassVar[str]

    def __post_init__(self) -> None:
        for name, (parameter, _) in self.declared().items():
            object.__setattr__(self, name, parameter.check(name, getattr(self, name)))

    @classmethod
    @functools.cache
    def declared(cls) -> dict[str, tuple[Parameter, Any]]:
        """Each parameter with its default."""
        return {f.name: (f.metadata["parameter"], f.default) for f in fields(cls) if f.metadata}

    def values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.declared()}


_Class = TypeVar("_Class", bound=type[Parameters])


def _docstring_entry(name: str, parameter: Parameter, default: object) -> str:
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
    if entries := [_docstring_entry(name, *declared) for name, declared in kind.declared().items()]:
        prose, sections = _FIRST_SECTION.split(inspect.getdoc(kind) or "", maxsplit=1)
        parameters = "".join(["Parameters\n----------\n", *entries])
        kind.__doc__ = f"{prose.rstrip()}\n\n{parameters}\n{sections}"
    return kind
