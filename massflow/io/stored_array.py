"""An array in a file, whose shape is known and whose values are read in parts."""

import base64
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..core import limits
from ..core.block import Array, float_type
from ..core.remote import Location
from ..core.units import format_bytes
from ..errors import FormatError

Box = tuple[slice, ...]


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
    """How stored numbers become values, by the netCDF conventions that xarray follows."""

    scale: float = 1
    offset: float = 0
    gaps: tuple[int | float, ...] = ()  # the stored numbers that mean "not measured"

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


@dataclass(frozen=True)
class StoredArray(ABC):
    """Holds no open file and no values, so threads can share it and it pickles small."""

    path: Location
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...] | None = None
    dims: tuple[str, ...] = ()  # the dimensions' names, where the file gives them
    packing: Packing = Packing()

    @abstractmethod
    def _read(self, box: Box) -> Array: ...

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        """MATLAB has no 1-D arrays, so a single row or column counts."""
        return self.size == max(self.shape, default=0)

    def __getitem__(self, box: Box) -> Array:
        self.require_readable()
        try:
            values = self.packing.unpacked(np.asarray(self._read(box)))
        except (FormatError, MemoryError, FileNotFoundError, PermissionError, ConnectionError):
            raise
        except Exception as error:  # every codec has its own exception
            raise FormatError(
                f"{self.path.name}: {self.name!r} cannot be read ({error}). "
                "It is damaged or needs another codec; copy or export it again."
            ) from None
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def require_readable(self) -> None:
        if (size := math.prod(self.chunks or ()) * self.dtype.itemsize) > limits.CHUNK_BYTES:
            raise FormatError(
                f"{self.path.name}: {self.name!r} has chunks of {format_bytes(size)}; the limit "
                f"is {format_bytes(limits.CHUNK_BYTES)}. Write it with smaller chunks."
            )

    def whole(self) -> Array:
        limits.require_stored(self.path, self.size * self.dtype.itemsize)
        return self[(slice(None),) * len(self.shape)]

    def vector(self) -> Array:
        if not self.is_vector:
            raise FormatError(
                f"{self.path.name}: {self.name!r} has shape {self.shape}, but an axis is one row "
                "of values that all pixels share. Name another with --mz."
            )
        limits.require_size(self.path.name, 1, self.size)
        return self.whole().reshape(-1)
