"""Quantities as users write and read them: m/z widths, sizes in bytes, counts and lists."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

_LIKELY_A_RATIO = 1e-4  # 100 ppm. No instrument needs so few Da, and some programs take ratios.


@dataclass(frozen=True)
class Width:
    """A distance along the m/z axis, in Da or in ppm."""

    value: float
    ppm: bool = False

    @classmethod
    def parse(cls, given: "float | str | Width", name: str = "tolerance") -> "Width":
        if isinstance(given, Width):
            return given
        number, *unit = re.split(r"(ppm|m?da)$", str(given).strip().lower())[:2]
        try:
            value = float(number)
        except ValueError:
            value = math.nan
        if not 0 < value < math.inf:
            raise ValueError(
                f"{name} must be a positive width such as 0.1, '5mDa' or '10ppm', not {given!r}."
            )
        if not unit and "tolerance" in name.lower() and value <= _LIKELY_A_RATIO:
            raise ValueError(
                f"{name} is {value:g}, which may mean {value:g} Da or {value * 1e6:g} ppm. Write "
                f"'{value:g}Da' or '{value * 1e6:g}ppm'."
            )
        return cls(value / 1000 if unit == ["mda"] else value, unit == ["ppm"])

    def at(self, mz: Any) -> Any:
        return abs(mz) * self.value * 1e-6 if self.ppm else self.value

    def __str__(self) -> str:
        return f"{float(self.value)!r}{'ppm' if self.ppm else 'Da'}"


def parse_bytes(given: int | str) -> int:
    match = re.fullmatch(
        r"(\d+\.?\d*(?:e\+?\d{1,2})?) *(?:([kmgt])(i?))?b?", str(given).strip().lower()
    )
    if not match:
        raise ValueError(f"{given!r} is not a size. Write it like 2GB or 500MB.")
    power = "kmgt".index(match[2]) + 1 if match[2] else 0
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


def format_bytes(count: float) -> str:
    for power, unit in ((4, "TB"), (3, "GB"), (2, "MB"), (1, "kB")):
        if count >= 0.9995 * 1000**power:
            return f"{count / 1000**power:.3g} {unit}"
    return f"{count:.0f} bytes"


def count_of(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listing(names: Sequence[str], most: int = 8) -> str:
    """For a message: the first few names, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def rounded(value: float) -> str:
    """To three digits, but never with a positive exponent."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
