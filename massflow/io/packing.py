"""The netCDF conventions, which xarray follows: stored numbers that are not yet the values."""

import base64
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..core.block import Array, float_type
from ..errors import FormatError


def _numbers(given: Any) -> Iterator[int | float]:
    for value in np.ravel(np.array(given, object)).tolist():
        if not isinstance(value, str | bytes):
            yield from [] if value is None else [value + 0]
            continue
        try:
            yield float(value)
        except ValueError:  # how xarray keeps a float in Zarr 3
            yield float(np.frombuffer(base64.b64decode(value), "<f8")[0])


@dataclass(frozen=True)
class Packing:
    scale: float = 1
    offset: float = 0
    gaps: tuple[int | float, ...] = ()  # that stand for "not measured"

    @classmethod
    def of(cls, attributes: Mapping[str, Any], name: str) -> Self:
        try:
            scale = next(_numbers(attributes.get("scale_factor")), 1)
            offset = next(_numbers(attributes.get("add_offset")), 0)
            marks = (attributes.get(key) for key in ("_FillValue", "missing_value"))
            gaps = [gap for mark in marks for gap in _numbers(mark) if not math.isnan(gap)]
        except (TypeError, ValueError, IndexError):
            raise FormatError(
                f"The scale, offset or fill value of {name} is not a number. Export it again."
            ) from None
        return cls(scale, offset, tuple(gaps))

    @property
    def scales(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def __bool__(self) -> bool:
        return self.scales or bool(self.gaps)

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        return np.dtype(float) if self.scales else float_type(stored) if self.gaps else stored

    def unpacked(self, stored: Array) -> Array:
        if not self:
            return stored
        values = stored.astype(self.dtype(stored.dtype))
        if self.scales:
            values = values * self.scale + self.offset
        with np.errstate(over="ignore"):
            for gap in self.gaps:
                values[stored == gap] = np.nan
        return values
