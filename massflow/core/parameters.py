"""Parameters that carry their own default, range and help.

The Python calls, the command line and recipes all take these from the one dataclass.
"""

import functools
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from ..errors import suggestion


@dataclass(frozen=True)
class Parameter:
    kind: type  # float, int, bool or str: how the command line reads it
    help: str
    check: Callable[[str, Any], Any]  # (name, value) to the value in its plain form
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
    """Leaves out what was learned, which is a large table."""
    return ", ".join(
        f"{name}={shown(value)}" for name, value in values.items() if not isinstance(value, dict)
    )


def method_in(
    table: Mapping[str, type["Parameters"]], method: Any, keys: Collection[str], *common: str
) -> Any:
    """The class of that method, which must know all the keys."""
    if not isinstance(method, str):
        raise TypeError(f"method must be a name, not {method!r}.")
    if method.lower() not in table:
        raise ValueError(f"Unknown method {method!r}. {suggestion(method, table)}")
    kind = table[method.lower()]
    owners = {key: [n for n, other in table.items() if key in other.declared()] for key in keys}
    known = [*kind.declared(), "method", *common]
    # Keys of no method come first: a misspelt "method" makes right ones look wrong.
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
