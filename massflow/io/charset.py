"""Guessing the character set of a text."""

import chardet

_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
# A table has few letters to judge by, so every further candidate makes the guess worse. These are
# what Windows writes in Western Europe and the Americas, in Cyrillic and in Chinese.
_CODE_PAGES = ("cp1252", "iso8859-1", "cp1251", "gb18030")


def charset_of(data: bytes) -> str:
    """The name of a codec. Binary data gives UTF-8, so that the reader reports the fault."""
    found = chardet.detect(
        data,
        max_bytes=len(data) + 1,
        include_encodings=("ascii", *_UNICODE, *_CODE_PAGES),
        compat_names=False,
    )
    return found["encoding"] or "utf-8"
