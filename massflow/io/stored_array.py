"""An array in a file: its shape is known, and its values are read in parts."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import limits
from ..core.block import Array
from ..core.remote import Location
from ..core.units import format_bytes
from ..errors import FormatError

Box = tuple[slice, ...]


@dataclass(frozen=True)
class StoredArray(ABC):
    """Holds no open file and no values, so threads can share it and it pickles small."""

    path: Location
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...] | None = None
    dims: tuple[str, ...] = ()  # the dimensions' names, where the file gives them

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
            values = np.asarray(self._read(box))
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
