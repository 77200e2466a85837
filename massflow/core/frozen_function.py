"""Keeping a user's function as it was at one moment, for work that runs later or elsewhere."""

import copy
import functools
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

from .fingerprint import fingerprint, is_from_library, is_library, names_in, reached_from


class FrozenFunction:
    """A copy of a function, with copies of the values that it names.

    Classes cannot be copied, nor can functions within other objects. ``checked`` refuses to go on
    once one of those has changed.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        copier = _Copier()
        self._function: Callable[..., Any] = copier.copied(function, [])
        # The fingerprint of what cannot be read is random.
        self._shared = {s: digest for s in copier.shared if (digest := s.digest()) == s.digest()}

    def checked(self) -> Callable[..., Any]:
        for shared, digest in self._shared.items():
            if shared.digest() != digest:
                raise ValueError(
                    f"The function uses {shared}, whose code or values have changed since the "
                    "call, or differ on this worker. Make the call again, and give every worker "
                    "the same modules."
                )
        return self._function

    def __getstate__(self) -> bytes:
        """Another process gets everything by value, except what it imports by name."""
        import cloudpickle

        imported = {s: digest for s, digest in self._shared.items() if s.is_imported}
        return bytes(cloudpickle.dumps((self.checked(), imported)))

    def __setstate__(self, state: bytes) -> None:
        self._function, self._shared = pickle.loads(state)


class _Shared(NamedTuple):
    """What the copy still shares with the user: a function or class, or a name in a module."""

    owner: Any
    name: str = ""

    def digest(self) -> str:
        return fingerprint(getattr(self.owner, self.name, None) if self.name else self.owner)

    def __str__(self) -> str:
        if self.name:
            return f"{self.owner.__name__}.{self.name}"
        return f"{self.owner.__module__}.{self.owner.__qualname__}"

    @property
    def is_imported(self) -> bool:
        if self.name:
            return True
        module = self.owner.__module__
        found = getattr(sys.modules.get(module), self.owner.__qualname__, None)
        return module != "__main__" and found is self.owner


class _Module:
    """Stands in for one of the user's modules. What no code names is looked up in the real one."""

    def __init__(self, module: ModuleType) -> None:
        self.__module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_Module__"):  # while it is being unpickled
            raise AttributeError(name)
        return getattr(self.__module, name)


class _Copier:
    def __init__(self) -> None:
        self.shared: set[_Shared] = set()
        self._copies: dict[int, Any] = {}  # by the id of the original

    def copied(self, value: Any, names: list[str]) -> Any:
        """``names`` are those in the code that uses it, and so the ones to copy from a module."""
        if isinstance(value, ModuleType):
            return value if is_library(value) else self._module(value, names)
        if id(value) in self._copies:
            return self._copies[id(value)]
        if isinstance(value, FunctionType) and not is_from_library(value):
            return self._function(value)
        if type(value) is functools.partial:
            keywords = {key: self.copied(each, names) for key, each in value.keywords.items()}
            arguments = (self.copied(each, names) for each in value.args)
            return functools.partial(self.copied(value.func, names), *arguments, **keywords)
        if isinstance(value, MethodType):
            return MethodType(self.copied(value.__func__, []), self.copied(value.__self__, []))
        code, attributes = reached_from(value)
        self.shared |= {*map(_Shared, code), *map(_Shared._make, attributes)}
        try:  # a failure must leave no half-made copy among the others
            made = copy.deepcopy(value, copies := dict(self._copies))
        except Exception:  # a lock, an open file, or whatever else has no copy
            return value
        self._copies = copies
        return made

    def _module(self, module: ModuleType, names: list[str]) -> _Module:
        made: _Module = self._copies.setdefault(id(module), _Module(module))
        for name in names:
            if name in vars(module) and name not in vars(made):
                vars(made)[name] = None  # two modules may name each other
                vars(made)[name] = self.copied(vars(module)[name], names)
        return made

    def _function(self, function: FunctionType) -> FunctionType:
        names, cells = names_in(function.__code__), function.__closure__ or ()
        space = self._copies.setdefault(id(function.__globals__), dict(function.__globals__))
        closure = tuple(self._copies.setdefault(id(cell), CellType()) for cell in cells)
        made = FunctionType(function.__code__, space, function.__name__, None, closure)
        self._copies[id(function)] = made  # before its values, among which it may be

        def copies(values: dict[str, Any]) -> dict[str, Any]:
            return {name: self.copied(value, names) for name, value in values.items()}

        space |= copies({name: function.__globals__[name] for name in names if name in space})
        for ours, theirs in zip(closure, cells, strict=True):
            with suppress(ValueError):  # the variable has no value yet
                ours.cell_contents = self.copied(theirs.cell_contents, names)
        made.__defaults__ = tuple(self.copied(each, names) for each in function.__defaults__ or ())
        made.__kwdefaults__ = copies(function.__kwdefaults__ or {})
        vars(made).update(copies(vars(function)))
        return made
