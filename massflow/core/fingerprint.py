"""Telling one Python function from another, from one process to the next."""

import functools
import hashlib
import io
import pickle
import sys
import sysconfig
import uuid
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

_INSTALLED = tuple(sysconfig.get_path(key) for key in ("stdlib", "purelib", "platlib"))


def fingerprint(function: Any) -> str:
    """A digest of a function's code, and of all the values that the code names.

    If any of that cannot be read, the digest is random, so that two functions never share one.
    """
    try:
        _Describer(stream := io.BytesIO()).dump(function)
    except Exception:  # a lock, an open file, or whatever else pickling stumbles on
        return uuid.uuid4().hex
    return hashlib.sha256(stream.getbuffer()).hexdigest()[:32]


def reached_from(value: Any) -> tuple[list[Any], list[tuple[ModuleType, str]]]:
    """The user's functions and classes that a value refers to, and the module names they use."""
    describer = _Describer(io.BytesIO())
    with suppress(Exception):
        describer.dump(value)
    met = describer.met.values()
    return [c for c in met if not is_from_library(c)], describer.attributes


def is_library(module: Any) -> bool:
    """Whether it is installed code, as opposed to the user's own."""
    name, file = getattr(module, "__name__", "__main__"), getattr(module, "__file__", None)
    if name.partition(".")[0] == "massflow":  # also where it runs from its source folder
        return True
    return name != "__main__" and (file is None or file.startswith(_INSTALLED))


def is_from_library(function_or_class: Any) -> bool:
    return is_library(sys.modules.get(function_or_class.__module__))


def names_in(code: CodeType) -> list[str]:
    inner = (name for c in code.co_consts if isinstance(c, CodeType) for name in names_in(c))
    return [*code.co_names, *inner]


class _Describer(pickle.Pickler):
    """Pickle would store a function as its name. The stream is only hashed, never loaded."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, 5)
        self.fast, self.met = True, dict[int, Any]()  # without a memo, sharing does not show
        self.attributes: list[tuple[ModuleType, str]] = []  # that were read from the user's modules

    def _named(self, space: dict[str, Any], names: list[str], seen: set[int]) -> dict[str, Any]:
        """What these names stand for, also within the user's own modules."""
        found = {name: space[name] for name in names if name in space}
        for name, value in found.items():
            if isinstance(value, ModuleType) and not is_library(value) and id(value) not in seen:
                found[name] = self._named(vars(value), names, seen | {id(value)})
                self.attributes += [(value, attribute) for attribute in found[name]]
        return found

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, ModuleType):
            return value.__name__, str(getattr(value, "__version__", ""))
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_argcount
        if isinstance(value, property | staticmethod | classmethod | functools.cached_property):
            return [getattr(value, key, None) for key in ("fget", "__func__", "func")]
        # Numba's dispatchers and functools' caches.
        if callable(value) and not isinstance(value, FunctionType | type):
            inner = getattr(value, "__wrapped__", None)
            return [inner] if inner and is_from_library(type(value)) else None
        if not isinstance(value, FunctionType | type):
            return None
        library = is_from_library(value)
        if library and not getattr(value, "__closure__", None):
            return value.__module__, value.__qualname__
        if id(value) in self.met:
            return str(list(self.met).index(id(value)))
        self.met[id(value)] = value
        if isinstance(value, type):
            hidden = "__dict__", "__weakref__", "_abc_impl", "__slotnames__", "__firstlineno__"
            own = vars(value).items()
            fields = [(k, v) for k, v in own if k not in hidden and "__dataclass" not in k]
            return value.__bases__, fields
        names, cells = names_in(value.__code__), value.__closure__ or ()
        free = dict(zip(value.__code__.co_freevars, (c.cell_contents for c in cells), strict=True))
        space = free if library else value.__globals__ | free
        named = self._named(space, [*names, *free], set())
        return value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), named
