"""Bytes as text that JSON can hold: compressed with zlib, and then in base64."""

import base64
import zlib


def as_compressed_text(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data)).decode()


def from_compressed_text(text: str, most_bytes: int = 0) -> bytes:
    """Raises a ValueError if the text is damaged, or exceeds a ``most_bytes`` other than 0."""
    inflater = zlib.decompressobj()
    try:
        data = inflater.decompress(base64.b64decode(text), most_bytes)
    except zlib.error as error:
        raise ValueError(f"The compressed text is damaged ({error}).") from None
    if not inflater.eof:
        raise ValueError("The compressed text is cut short, or too long.")
    return data
