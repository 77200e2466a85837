"""The explorer's controls, made from each method's declared parameters."""

import math
from typing import Any

from ...baseline.method import Method
from ...core.parameters import Parameter, shown
from ...steps.correction import Correction

LEARNED = "learned"  # a parameter that comes from the slide, never from a control
_STEPS = (1, 1.5, 2, 3, 5, 7)  # in each decade


def _parameters(method: type[Method]) -> dict[str, tuple[Parameter, Any]]:
    both = {**method.declared(), **Correction.declared()}
    return {name: entry for name, entry in both.items() if name != LEARNED}


def _stops(parameter: Parameter, default: float | None) -> list[float]:
    """Where a slider can rest: evenly for shares and small counts, else by decades."""
    assert parameter.limits is not None
    low, high = parameter.limits
    if parameter.kind is int and high <= 100:
        return list(range(int(low), int(high) + 1))
    if (low, high) == (0, 1):
        return [step / 100 for step in range(101)]
    middle, reach = round(math.log10(default or 100)), 2 if parameter.kind is int else 4
    ladder = [
        float(f"{step}e{power}")
        for power in range(middle - reach, middle + reach)
        for step in _STEPS
    ]
    stops = [0.0, *ladder, float(f"1e{middle + reach}")]
    return sorted({parameter.kind(stop) for stop in stops if low <= stop <= high})


def controls_for(step: Correction) -> list[dict[str, Any]]:
    """A control for each parameter. Numbers are sent as text, to look as they do in Python."""
    values, controls = step.record()["parameters"], []
    for name, (parameter, default) in _parameters(type(step.method)).items():
        value = values[name]
        control = {"name": name, "help": parameter.help, "names": list(parameter.names)}
        if parameter.limits:
            stops = sorted({*_stops(parameter, default), default, value} - {None})
            control["stops"] = [""] * (default is None) + [shown(stop) for stop in stops]
        controls.append({**control, "value": value if parameter.kind is bool else as_text(value)})
    return controls


def as_text(value: Any) -> str:
    """As it is typed, into a control or on the command line."""
    if isinstance(value, tuple):
        return ",".join(f"{shown(low)}:{shown(high)}" for low, high in value)
    return "" if value is None else shown(value)


def parsed(method: type[Method], name: str, typed: str | bool) -> Any:
    if isinstance(typed, bool):
        return typed
    parameter, default = _parameters(method)[name]
    if not typed.strip():
        return method.default_scale if name == "baseline_scale" else default
    return parsed_number(name, typed) if parameter.limits else typed


def parsed_number(name: str, typed: str) -> float:
    try:
        return float(typed)
    except ValueError:
        raise ValueError(f"{name} must be a number, not {typed!r}.") from None
