"""The cells of a compound list that describe isotope tracing."""

import math
import reprlib
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..io.text.cells import to_number
from ..tables.compound import Compound
from .ion import Ion
from .isotopes import PURITY, TRACER, unmixing

_MOST_CHARGES = 100
_NOTABLE_SHARE = 0.005  # of an ion; an error of this size shows in a label fraction


def with_labels(compound: Compound, cells: dict[str, Any], mark: str | None) -> Compound:
    """Adds a row's tracing columns to its compound. ``mark`` is the decimal mark, if known."""
    compound = replace(
        compound,
        amount=_positive(cells["amount"], "amount", mark),
        response=_positive(cells["response"], "response", mark) or 1.0,
    )
    if not (labels := _count(cells["labels"], "number of labels")):
        return compound
    if not (formula := str(cells["formula"])):
        raise ValueError(f"{compound.name} has labels but no formula. Give that of its ion.")
    ion = Ion.of(formula, cells["tracer"] or TRACER)
    stated = _count(str(cells["charge"]).lstrip("'").strip("+-\u2212"), "charge")
    if stated and ion.charge not in (0, stated):
        raise ValueError(f"The charge is {stated}, but {formula} has {ion.charge}. Correct one.")
    if (charge := stated or ion.charge or 1) > _MOST_CHARGES:
        raise ValueError(f"The charge is past the limit of {_MOST_CHARGES}.")
    purity = _positive(str(cells["purity"]).removesuffix("%"), "purity", mark) or PURITY
    if str(cells["purity"]).endswith("%") or 50 <= purity <= 100:
        purity /= 100
    resolution = _resolution(cells["resolution"], mark)
    unmixing(ion, labels, purity, resolution)  # fails now, and not after the measuring
    if ion.mass / charge > 1.5 * compound.mz:
        raise ValueError(
            f"{formula} weighs {ion.mass:.0f}, far above the m/z. If the ion has several charges, "
            "give them in a column headed charge; if it is a fragment, give its formula."
        )
    if resolution is None:
        _require_nominal_mass(ion, labels, charge * (compound.right - compound.left))
    return replace(
        compound,
        labels=labels,
        formula=formula,
        tracer=ion.tracer,
        purity=purity,
        resolution=resolution,
        charge=charge,
    )


def _require_nominal_mass(ion: Ion, labels: int, width: float) -> None:
    """Refuses windows too narrow for a correction by nominal mass, which counts every species."""
    share = 0.0
    with suppress(ValueError):  # too many species to tell
        share = ion.share_beyond(width, labels) if width > 0 else 0.0
    if share > _NOTABLE_SHARE:
        raise ValueError(
            f"Natural isotopes that make up {share:.1%} of the ion lie outside its windows, so "
            "the correction depends on whether the instrument resolves them. Give the resolving "
            "power in a column headed resolution."
        )


def _readings(cell: Any) -> dict[str, float]:
    """The cell's number under each decimal mark with which it can be read. NaN if it is empty."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return dict.fromkeys(".,", float(cell))
    return {mark: v for mark in ".," if (v := to_number(str(cell), mark)) is not None}


def _positive(cell: Any, what: str, mark: str | None) -> float | None:
    found = _readings(cell)
    if any(map(math.isnan, found.values())):
        return None
    if len(set(found.values())) > 1 and mark is None and "," in cell:
        raise ValueError(
            f"The {what} {cell!r} may have decimals or thousands. Give --decimal . or --decimal ,"
        )
    value = found.get(mark or ".", next(iter(found.values()), 0))
    if not 0 < value < math.inf:
        raise ValueError(f"The {what} is {reprlib.repr(cell)}. Write a positive number.")
    return value


def _resolution(cell: Any, mark: str | None) -> float | None:
    """No resolving power has three decimals, so 140,000 and 140.000 are the same."""
    found = [value for value in _readings(cell).values() if value > 0]
    return _positive(max(found, default=cell), "resolution", mark)


def _count(cell: Any, what: str) -> int:
    value = min(_readings(cell).values(), default=-1.0)
    if math.isnan(value):
        return 0
    if value < 0 or not value.is_integer():
        raise ValueError(f"The {what} is {reprlib.repr(cell)}. Write a whole number.")
    return int(value)
