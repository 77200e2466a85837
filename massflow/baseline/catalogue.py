"""The methods by name."""

from dataclasses import replace
from typing import Any

from ..core.parameters import require_known
from ..errors import suggestion, warn
from .auto import Auto
from .chang import Chang
from .geometric import ModPoly, Polynomial, Rubberband
from .method import Method
from .penalised import ASLS, AirPLS, ArPLS, FlatFit, MoccaFlatFit
from .windowed import SNIP, LocMin, Median, RollingBall, TopHat

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (
        ASLS,
        SNIP,
        Auto,
        ArPLS,
        FlatFit,
        MoccaFlatFit,
        Rubberband,
        Polynomial,
        TopHat,
        Median,
        Chang,
        LocMin,
        AirPLS,
        ModPoly,
        RollingBall,
    )
}

# Positional in `baseline_correction`, so callers often pass them all whatever the method.
POSITIONAL = ("lam", "p", "niter", "m", "decreasing", "epsilon")


def method_class(name: str) -> type[Method]:
    if not isinstance(name, str):
        raise TypeError(f"method must be a name or a method object, not {name!r}.")
    if name.lower() not in METHODS:
        raise ValueError(f"Unknown method {name!r}. {suggestion(name, METHODS)}")
    return METHODS[name.lower()]


def make_method(method: str | Method, parameters: dict[str, Any]) -> Method:
    """The method with these parameters; one that is None keeps its default."""
    kind = type(method) if isinstance(method, Method) else method_class(method)
    require_known(kind.name, (key for key in parameters if key not in POSITIONAL), kind.declared())
    given = {name: value for name, value in parameters.items() if value is not None}
    if unused := [name for name in given if name not in kind.declared()]:
        warn(f"{kind.name} does not use {', '.join(unused)}; ignored.")
        given = {name: value for name, value in given.items() if name not in unused}
    return replace(method, **given) if isinstance(method, Method) else kind(**given)
