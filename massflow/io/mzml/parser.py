"""Indexing an mzML file with the imzML parser, which is given all but the arrays' base64 text."""

import re
from collections import Counter
from typing import NamedTuple

from ...core import limits
from ...errors import FormatError
from ..charset import charset_of
from ..imzml import parser, terms
from ..imzml.parser import ABSENT, ROLES, ROW, UNNAMED, too_long
from ..imzml.terms import Param
from .arrays import PACKINGS, Coding, numpress
from .content import Plain

NOWHERE = -(2**62)  # the x and y of a spectrum without a position
_BINARY = re.compile(rb"<(?:[\w.-]+:)?binary(?:\s[^<>]*)?>")
_RASTER = re.compile(r"R\d\dX(\d{1,9})Y(\d{1,9})")
_FUNCTION = re.compile(r"\bfunction=(\d{1,9})\b")  # in the id of a Waters scan
_CALIBRATION = "MS:1000928"
_LONGEST_TEXT = 11 * limits.POINTS  # base64 of float64, with line breaks
_AXES = 4  # distinct m/z arrays that are remembered: two polarities at two MS levels


class _Text(NamedTuple):
    offset: int = 0
    data: bytes = b""


def raster_position(name: str) -> list[int] | None:
    """Bruker names the spots of an imaging run like ``R00X012Y034``."""
    return [int(found[1]), int(found[2]), 1] if (found := _RASTER.search(name)) else None


class Parser(parser.Parser):
    """Gives rows as for imzML, but an array's offset and size are those of its base64 text."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.packings: dict[Coding, int] = {}
        self.axes: list[int] = []  # equal for spectra with one m/z text; ABSENT if not compared
        self.spots: list[str] = []
        self.functions: list[int] = []  # 0 where there is none
        self.split_scans = 0  # spectra of MS level 1 that have several scan windows
        self.labels: dict[int, set[str]] = {}  # profile or centroid, by MS level
        self.left_out: Counter[str] = Counter()
        self._known_axes: list[tuple[int, bytes]] = []
        self._spectrum: dict[str, str] = {}
        self._lengths: list[str | None] = []
        self._texts: dict[int, _Text] = {}
        self._in_binary = False
        self._lengths_hold: bool | None = None

    def scan(self, content: Plain) -> None:
        rest, place, start, parts = b"", 0, 0, list[bytes]()
        charset = ""
        for piece in content.pieces():
            charset = charset or charset_of(piece)
            if charset.startswith(("utf-16", "utf-32")):
                raise FormatError(f"{self.name} is UTF-16 or UTF-32. Save it as UTF-8.")
            data, at = rest + piece, 0
            while True:
                if self._in_binary:
                    end = data.find(b"<", at)
                    parts.append(data[at : (at := len(data) if end < 0 else end)])
                    if place + at - start > _LONGEST_TEXT:
                        raise self._fail(f"is past the limit of {limits.POINTS:,} points")
                    if end < 0:
                        break
                    self._texts[len(self._arrays) - 1] = _Text(start, b"".join(parts))
                    self._in_binary, parts = False, []
                tag = _BINARY.search(data, at)
                end = tag.end() if tag else max(at, data.rfind(b">") + 1)
                self.feed(data[at:end].decode(charset, "replace"))
                at, start = end, place + end
                if not tag:
                    break
            rest, place = data[at:], place + at
            if len(rest) > limits.XML_TOKEN_BYTES:
                raise too_long(self.name)
        self.feed("", final=True)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag != "cvParam":
            name = tag.rpartition(":")[2]
            if self.depth == 1 and name not in ("mzML", "indexedmzML"):
                raise FormatError(f"{self.name} holds {name[:40]}, not mzML. Convert it to mzML.")
            if name == "spectrum":
                self._spectrum, self._lengths, self._texts = attributes, [], {}
            elif name == "binaryDataArray" and not self._in_spectrum:  # of a chromatogram
                self._arrays = []
            elif name == "binaryDataArray":
                self._lengths.append(attributes.get("arrayLength", self._declared_length))
            elif name == "userParam" and attributes.get("name", "").startswith("position "):
                tag = "cvParam"  # from a writer that lacks the imaging vocabulary
            self._in_binary = name == "binary"
        super()._start(tag, attributes)

    def _end(self, tag: str) -> None:
        self._in_binary = False
        super()._end(tag)

    def _row(self, params: list[Param]) -> list[int]:
        known, (arrays, others) = terms.by_key(params), self._roles()
        found = {role: index for role, (index, _) in arrays.items()}
        for _, about in arrays.values():
            if "external" in about and about["external"].get("value") != "false":
                raise FormatError(f"{self.name} is imzML. Give it that extension, beside its ibd.")
        if others and others[0] != UNNAMED and "mz" not in found:  # as of a UV detector
            self.left_out[f"with a {others[0]} and no m/z array"] += 1
            return []
        if any(term.accession == _CALIBRATION for term, _ in params):
            self.left_out["that are marked as calibration spectra"] += 1
            return []
        if others and not found:
            raise self._fail("does not say which of its arrays is m/z and which intensity")
        self._note_extra_arrays(others)
        spot = self._spectrum.get("spotID", "")
        if "x" in known and "y" in known:
            row = self._position(known)
        else:
            row = raster_position(f"{spot} {self._spectrum.get('id')}") or [NOWHERE, NOWHERE, 1]
        row += self._array_columns(found) + self._description(known)
        self.spots.append(spot)
        function = _FUNCTION.search(self._spectrum.get("id", ""))
        self.functions.append(int(function[1]) if function else 0)
        windows = {about.get("value") for term, about in params if term.key == "window_low"}
        self.split_scans += len(windows) > 1 and row[parser.MS_LEVEL] <= 1
        labels = self.labels.setdefault(max(row[parser.MS_LEVEL], 1), set())
        labels.update(known.keys() & {"profile", "centroid"})
        if len(self.rows) > ROW * limits.PIXELS:
            raise self._fail(f"is past the limit of {limits.PIXELS:,} pixels")
        return row

    def _array_columns(self, found: dict[str, int]) -> list[int]:
        texts = [self._texts.get(found.get(role, ABSENT), _Text()) for role in ROLES]
        if not any(text.data.strip() for text in texts):
            if (self._declared_length or "").strip("0 "):
                raise self._fail("declares points but holds none")
            self.axes.append(ABSENT)
            return [ABSENT, 0, 0, 0] * 2
        if missing := [role for role in ROLES if role not in found]:
            raise self._fail(f"has no {terms.TERMS[missing[0]][1]}")
        codings = [self._packing(self._arrays[found[role]], role) for role in ROLES]
        length, columns = self._length(self._lengths[found["mz"]], codings[0], texts[0].data), []
        for coding, text in zip(codings, texts, strict=True):
            if length > min(limits.POINTS, 2 * limits.INFLATION * len(text.data)):
                raise self._fail(f"declares {length:,} points, past the limit or its arrays' size")
            number = self.packings.setdefault(coding, len(self.packings))
            columns += [number, text.offset, length, len(text.data)]
        self.axes.append(self._axis_number((columns[0], texts[0].data)))
        return columns

    def _axis_number(self, axis: tuple[int, bytes]) -> int:
        if axis in self._known_axes:
            return self._known_axes.index(axis)
        if len(self._known_axes) == _AXES:
            return ABSENT
        self._known_axes.append(axis)
        return len(self._known_axes) - 1

    def _length(self, declared: str | None, coding: Coding, mz: bytes) -> int:
        """The declared length, unless the first spectrum shows that the file's are wrong."""
        number = re.fullmatch(r"\s*([0-9]{1,17})\s*", declared or "")
        length = int(number[1]) if number else 0
        if coding.numpress or (length and self._lengths_hold):
            return length
        try:
            counted = len(coding.decoded(mz))
        except ValueError as error:
            raise self._fail(f"has an m/z array that {error}") from None
        if counted and self._lengths_hold is None:
            self._lengths_hold = counted == length
        return counted

    def _packing(self, params: list[Param], role: str) -> Coding:
        packed = [PACKINGS[term.accession] for term, _ in params if term.accession in PACKINGS]
        plain = [param for param in params if param[0].accession not in PACKINGS]
        zipped = any(zlib for _, zlib in packed) or "zlib" in terms.by_key(plain)
        if packed and packed[0][0]:
            numpress()  # a missing extra shows at once
            return Coding("f8", zipped, packed[0][0])
        if len(types := self._coding(plain, role).types) > 1:
            raise self._fail(f"gives two number types for its {terms.TERMS[role][1]}")
        return Coding(types[0], zipped, "")
