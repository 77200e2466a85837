"""The largest input that is accepted. Each limit lies above anything real."""

from ..errors import FormatError
from .remote import Location, Url
from .units import format_bytes

POINTS = 50_000_000  # in one spectrum
PIXELS = 50_000_000
COORDINATE = 2**31 - 1
IMAGE_CELLS = 2**28  # in the bounding box of an image
XML_DEPTH = 64
XML_TERMS = 100_000  # in one element
XML_TOKEN_BYTES = 2**25  # between one tag and the next
INFLATION = 1100  # inflated over stored size; deflate itself cannot pass 1,032
CHUNK_BYTES = 2**31  # one HDF5 or Zarr chunk, inflated
NPZ_BYTES = 2**36  # one compressed array in an npz file, inflated
TEXT_BYTES = 2**28
TEXT_LINES = 10_000_000
TEXT_LINE_CHARACTERS = 2**22
TEXT_VALUES = 10_000_000  # written; so many stay within TEXT_BYTES
TEXT_COLUMNS = 16_384  # written; the width of a spreadsheet
_HARMLESS_BYTES = 2**28


def require_size(name: str, pixels: int, points: int) -> None:
    if pixels == 0:
        raise FormatError(f"{name} holds no spectra.")
    if pixels > PIXELS:
        raise FormatError(f"{name} declares {pixels:,} pixels; the limit is {PIXELS:,}.")
    if points > POINTS:
        raise FormatError(
            f"{name} declares {points:,} points in a spectrum; the limit is {POINTS:,}."
        )


def require_stored(path: Location, declared: int) -> None:
    """Refuse a small file or folder that claims to hold far more than it could."""
    if declared <= _HARMLESS_BYTES or isinstance(path, Url):  # listing that could take minutes
        return
    stored = 0
    for file in path.rglob("*") if path.is_dir() else [path]:
        stored += file.stat().st_size if file.is_file() else 0
        if stored * INFLATION >= declared:
            return
    raise FormatError(
        f"{path.name} declares {format_bytes(declared)} but stores {format_bytes(stored)}, past "
        f"the limit of {INFLATION:,} times. It is probably unfinished; write or copy it again."
    )
