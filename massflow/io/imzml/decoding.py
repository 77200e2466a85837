"""The text of an imzML file, whatever its encoding, in pieces that end with a tag."""

import codecs
import io
import re
from collections.abc import Iterator

from ...core import limits
from ...core.remote import Location
from ...errors import FormatError
from ..encodings import marked_encoding

_PIECE = 2**20
_STRAY = re.compile(
    r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)"
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("massflow-1252", _as_windows_1252)


def _encoding(start: bytes) -> str:
    if marked := marked_encoding(start):
        return marked
    declared = re.match(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)", start)
    try:
        # The declaration was just read as ASCII, so it is wrong unless it agrees with ASCII.
        if declared and b"<?xml".decode(name := declared[1].decode()) == "<?xml":
            return name
    except (LookupError, UnicodeError):
        pass
    return "utf-8"


def pieces(path: Location) -> Iterator[str]:
    with path.open("rb") as raw:
        encoding = _encoding(raw.read(1024))
        raw.seek(0)
        with io.TextIOWrapper(raw, encoding, "massflow-1252", newline="") as file:
            rest = file.read(_PIECE).lstrip()
            while more := file.read(_PIECE):
                # Between spectra where possible, so that none is cut in two.
                cut = rest.rfind("spectrum>")
                cut = cut + len("spectrum>") if cut >= 0 else rest.rfind(">") + 1
                yield rest[:cut]
                rest = rest[cut:] + more
                if len(rest) > limits.XML_TOKEN_BYTES:
                    raise too_long(path.name)
            yield rest


def too_long(name: str) -> FormatError:
    return FormatError(
        f"{name} has a tag or text past the limit of {limits.XML_TOKEN_BYTES:,} bytes."
    )


def well_formed(text: str) -> bytes:
    """UTF-8, with the control characters and bare ampersands of careless writers made harmless."""
    return _STRAY.sub(lambda stray: "&amp;" if stray[0] == "&" else " ", text).encode(
        "utf-8", "replace"
    )
