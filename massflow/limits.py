"""The largest input that is accepted. Each limit lies above anything real."""

from .errors import FormatError

POINTS = 50_000_000  # in one spectrum
PIXELS = 50_000_000
COORDINATE = 2**31 - 1
IMAGE_CELLS = 2**28  # in the bounding box of an image
XML_DEPTH = 64
XML_TERMS = 100_000  # in one element
XML_TOKEN_BYTES = 2**25  # between one tag and the next
INFLATION = 1100  # inflated over stored size; deflate itself cannot pass 1,032
IN_MEMORY_BYTES = 2**30  # of a file that cannot be read in parts


def require_size(name: str, pixels: int, points: int) -> None:
    if pixels == 0:
        raise FormatError(f"{name} holds no spectra.")
    if pixels > PIXELS:
        raise FormatError(f"{name} declares {pixels:,} pixels; the limit is {PIXELS:,}.")
    if points > POINTS:
        raise FormatError(
            f"{name} declares {points:,} points in a spectrum; the limit is {POINTS:,}."
        )
