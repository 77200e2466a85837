"""The steps by name: from the keys of a recipe or a history to a checked step."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from ..baseline.table import METHODS
from ..errors import choices
from ..parameters import Parameters, require_known
from ..resampling import Resampling
from ..source import Step
from .blank_subtraction import BlankSubtraction
from .correction import Correction
from .normalization import NORMALIZATIONS
from .smoothing import SMOOTHINGS


def _method_in(
    table: Mapping[str, type[Parameters]], method: Any, keys: Collection[str], *common: str
) -> Any:
    """The class of that method, which must know all the keys."""
    if not isinstance(method, str):
        raise TypeError(f"method must be a name, not {method!r}.")
    if method.lower() not in table:
        raise ValueError(f"Unknown method {method!r}. {choices(method, table)}")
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


def smoothing(method: str = "savgol", **parameters: Any) -> Step:
    return _method_in(SMOOTHINGS, method, parameters)(**parameters)


def normalization(method: str = "tic", **parameters: Any) -> Step:
    return _method_in(NORMALIZATIONS, method, parameters)(**parameters)


def _correction(method: str = "asls", **parameters: Any) -> Step:
    _method_in(METHODS, method, parameters, *Correction.declared())
    return Correction.of(method, **parameters)


def _blank(**parameters: Any) -> Step:
    require_known("blank", parameters, ("blank", "mask", *BlankSubtraction.declared()))
    return BlankSubtraction(**parameters)


def _resampling(**parameters: Any) -> Step:
    require_known("resample", parameters, ("mz_step", "mz_range"))
    return Resampling.of(**parameters)


STEPS: dict[str, Callable[..., Step]] = {
    "resample": _resampling,
    "blank": _blank,
    "baseline": _correction,
    "smooth": smoothing,
    "normalize": normalization,
}


def make_step(entry: Mapping[str, Any]) -> tuple[str, Step]:
    """The name and the step of ``{"step": NAME, PARAMETER: VALUE, ...}``."""
    if not isinstance(entry, Mapping):
        raise TypeError(f"A step must be a table of keys and values, not {entry!r}.")
    parameters = dict(entry)
    if "step" not in parameters:
        named = [key for key, value in entry.items() if str(value).lower() in STEPS]
        hint = f"Unknown key {named[0]!r}. Did you mean 'step'?" if named else "It has no name."
        raise ValueError(f"{hint} Each needs step = one of {', '.join(STEPS)}.")
    name = parameters.pop("step")
    if str(name).lower() not in STEPS:
        raise ValueError(f"Unknown step {name!r}. {choices(name, STEPS)}")
    return name.lower(), STEPS[name.lower()](**parameters)
