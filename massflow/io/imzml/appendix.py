"""Per-pixel values, such as metrics, in an imzML output.

imzML has no place for them. They follow the spectra in the ibd, where other readers never look, and
our record holds their offsets.
"""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.block import Array
from ...core.per_pixel import Values
from ...core.remote import Location

_TYPES = ("<f8", "<i8")


def write_appendix(put: Callable[[Array], int], values: Values) -> dict[str, Any]:
    """``put`` writes an array and returns its offset. Returns the entry for the record."""
    entry = {}
    for name, column in values.items():
        stored = np.ascontiguousarray(column, "<f8" if column.dtype.kind == "f" else "<i8")
        entry[name] = {
            "offset": put(stored),
            "type": stored.dtype.str,
            "crc": zlib.crc32(stored.data),
        }
    return entry


def read_appendix(ibd: Location, entry: Any, pixels: int) -> Values:
    """The stored values, or none if another program has rewritten the ibd but kept our record."""
    values = {}
    try:
        with ibd.open("rb") as file:
            for name, place in entry.items():
                file.seek(place["offset"])
                stored = file.read(8 * pixels)
                whole = len(stored) == 8 * pixels and zlib.crc32(stored) == place["crc"]
                if not whole or place["type"] not in _TYPES:
                    return {}
                values[name] = np.frombuffer(stored, place["type"])
    except ConnectionError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError, OSError):
        return {}
    return values
