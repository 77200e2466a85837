"""From the base64 text of an array to its numbers."""

import re
import zlib
from typing import Any, NamedTuple

import numpy as np

from ...core import limits
from ...core.block import Array
from ...errors import needs_extra

try:
    from pybase64 import b64decode  # many times as fast, and releases the GIL
except ModuleNotFoundError:
    from base64 import b64decode  # type: ignore[assignment]

# Accession: the MS-Numpress scheme, and whether zlib follows it.
PACKINGS = {
    "MS:1002312": ("linear", False),
    "MS:1002313": ("pic", False),
    "MS:1002314": ("slof", False),
    "MS:1002746": ("linear", True),
    "MS:1002747": ("pic", True),
    "MS:1002748": ("slof", True),
    "MS:1003088": ("", True),  # truncated mantissas need no undoing
}
_LINE_BREAKS = re.compile(rb"\s+|&#(?:x[9adAD]|9|1[03]);")
_HEADS = {"linear": 16, "pic": 0, "slof": 8}  # bytes before the packed numbers
# pynumpress aborts the process on a number that is cut short. These ten zeros complete any.
_ZEROS = b"\x88" * 5
_SPARE = (10, 3)  # how many numbers those zeros add: fewer if the data end in padding


class Coding(NamedTuple):
    type: str
    zlib: bool
    numpress: str

    def decoded(self, text: bytes, length: int | None = None) -> Array:
        """Raises a ValueError that says what is wrong with the array."""
        try:
            data = b64decode(text, validate=True)
        except ValueError:
            try:
                data = b64decode(_LINE_BREAKS.sub(b"", text), validate=True)
            except ValueError:
                raise ValueError("is not valid base64") from None
        if self.zlib and data:
            data = _inflated(data, limits.POINTS if length is None else length)
        if self.numpress and data:
            values = _unpacked(data, self.numpress, length)
        elif len(data) % np.dtype(self.type).itemsize:
            raise ValueError("ends within a number")
        else:
            values = np.frombuffer(data, f"<{self.type}")
        if length not in (None, len(values)):
            raise ValueError(f"has {len(values):,} values, not the {length:,} that are declared")
        return values


def numpress() -> Any:
    with needs_extra("mzml"):
        import pynumpress
    return pynumpress


def _inflated(data: bytes, most_points: int) -> bytes:
    inflater = zlib.decompressobj()
    try:
        inflated = inflater.decompress(data, 8 * most_points + 32)
    except zlib.error as error:
        raise ValueError(f"cannot be inflated ({error})") from None
    if not inflater.eof:
        raise ValueError("does not inflate to its declared length")
    return inflated


def _unpacked(data: bytes, scheme: str, length: int | None) -> Array:
    """Decodes MS-Numpress. ``length`` tells a last half byte of padding from a number."""
    decode, head = getattr(numpress(), f"decode_{scheme}"), _HEADS[scheme]
    if scheme == "linear" and len(data) in (8, 12):  # no number, or one
        return _unpacked(data.ljust(head, b"\0"), scheme, 2)[: len(data) // 4 - 2]
    if len(data) < head or (scheme == "slof" and len(data) % 2):
        raise ValueError("is damaged MS-Numpress")
    if scheme == "slof":
        return np.asarray(decode(np.frombuffer(bytearray(data), np.uint8)))
    values = np.asarray(decode(np.frombuffer(bytearray(data + _ZEROS), np.uint8)))
    if length is None or len(values) - length not in _SPARE:
        raise ValueError("is MS-Numpress of another length than is declared")
    return values[:length]
