"""The steps by name: from the keys of a recipe or a history to a checked step."""

from collections.abc import Mapping
from typing import Any

from ..core.step import STEPS, Step
from ..errors import suggestion
from .alignment import Alignment
from .blank_subtraction import BlankSubtraction
from .correction import Correction
from .gaps import Gaps
from .normalization import Normalization
from .picking import PeakPicking
from .resampling import Resampling
from .selecting import Select
from .smoothing import Smoothing
from .user_function import UserFunction

_KINDS: tuple[Any, ...] = (
    Select,
    Gaps,
    Resampling,
    BlankSubtraction,
    Correction,
    Smoothing,
    Normalization,
    Alignment,
    PeakPicking,
    UserFunction,
)
STEPS.update({kind.step: kind for kind in _KINDS})


def make_step(entry: Mapping[str, Any]) -> Step:
    """From ``{"step": NAME, PARAMETER: VALUE, ...}``."""
    if not isinstance(entry, Mapping):
        raise TypeError(f"A step must be a table of keys and values, not {entry!r}.")
    keys = dict(entry)
    if "step" not in keys:
        named = [key for key, value in entry.items() if str(value).lower() in STEPS]
        hint = f"Unknown key {named[0]!r}. Did you mean 'step'?" if named else "It has no name."
        raise ValueError(f"{hint} Each needs step = one of {', '.join(STEPS)}.")
    name = keys.pop("step")
    if str(name).lower() not in STEPS:
        raise ValueError(f"Unknown step {name!r}. {suggestion(name, STEPS)}")
    return STEPS[name.lower()].from_keys(**keys)
