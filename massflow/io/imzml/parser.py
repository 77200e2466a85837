"""The XML parser: one row of numbers for each spectrum, and the terms of the header."""

import re
from array import array
from collections import defaultdict
from decimal import Decimal, InvalidOperation
from typing import NamedTuple
from xml.parsers import expat

from ...core import limits
from ...errors import FormatError, warn
from . import terms
from .terms import COMPONENTS, PARTS, Known, Param

# A row is x, y, z, then for the m/z and intensity arrays: coding, offset, length, encoded length.
# The polarity and MS level follow. Rows hold integers, so the depth and the two limits of the scan
# window come last as indices into ``Parser.texts``.
ROW = 16
SIGN, MS_LEVEL, DEPTH, WINDOW_LOW, WINDOW_HIGH = range(11, ROW)
TEXTS = (DEPTH, WINDOW_LOW, WINDOW_HIGH)
_MOST_PARTS = 64
_INSTRUMENT = "instrumentConfiguration"
ABSENT = -1
ROLES = ("mz", "intensity")
UNNAMED = "unnamed array"
_OF_OTHER_IONS = ("precursorList", "productList")
# The elements whose terms are gathered. Terms in any other belong to the nearest of these above it.
_OF_HEADER = {"referenceableParamGroup", "fileContent", "componentList", "dataProcessing", *PARTS}
_HOLDERS = {"spectrum", "binaryDataArray", *_OF_HEADER}
# Control characters and bare ampersands, which careless writers leave in the XML.
_STRAY = re.compile(
    r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)"
)


def too_long(name: str) -> FormatError:
    return FormatError(
        f"{name} has a tag or text past the limit of {limits.XML_TOKEN_BYTES:,} bytes."
    )


class Coding(NamedTuple):
    """How an array is stored."""

    types: tuple[str, ...]  # more than one where the file contradicts itself
    zlib: bool


class Parser:
    def __init__(self, name: str) -> None:
        self.name = name
        self.rows = array("q")
        self.codings: dict[Coding, int] = {}
        self.header: dict[str, list[Param]] = defaultdict(list)  # by the element that holds them
        self.parts: list[tuple[str, list[Param]]] = []  # that describe the acquisition
        self.texts = {"": 0}
        self.extra_arrays: set[str] = set()
        self.own_record = ""
        self.between_spectra = False  # the text fed last ended with a spectrum's end tag
        self.outside_changes = 0  # counts header elements, which can change what a spectrum means
        self._in_spectrum = False
        self._groups: dict[str, list[Param]] = {}
        self._open: list[list[Param]] = [[]]  # where each open element's terms go
        self._arrays: list[list[Param]] = []
        self._stated: dict[str, str] = {}  # the spectrum's own terms, which override its groups'
        self._free_terms: list[list[Param]] = []  # the userParams of each open element of PARTS
        self._declared_length: str | None = None
        self._fed = self._spectrum_end = 0
        self._of_other_ions: list[Param] = []
        self._expat = expat.ParserCreate("utf-8")
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end
        self._expat.EntityDeclHandler = self._expat.AttlistDeclHandler = self._refuse_declaration

    @property
    def depth(self) -> int:
        return len(self._open)

    def feed(self, text: str, final: bool = False) -> None:
        mended = _STRAY.sub(lambda stray: "&amp;" if stray[0] == "&" else " ", text)
        data = mended.encode("utf-8", "replace")
        try:
            self._expat.Parse(data, final)
        except expat.ExpatError as error:
            where = f"after {len(self.rows) // ROW:,} spectra ({expat.ErrorString(error.code)})"
            if final and self.depth > 1:
                message = f"ends early, {where}. The copy is probably incomplete; copy it again."
            else:
                message = f"is not well-formed XML {where}. Export it again."
            raise FormatError(f"{self.name} {message}") from None
        self._fed += len(data)
        self.between_spectra = self._spectrum_end == self._fed and text.endswith("</spectrum>")
        if self._fed - self._expat.CurrentByteIndex > limits.XML_TOKEN_BYTES:
            raise too_long(self.name)

    def _refuse_declaration(self, *_: object) -> None:
        raise FormatError(f"{self.name} declares XML entities or defaults; the limit is none.")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        params, tag = self._open[-1], tag.rpartition(":")[2]
        if tag in _OF_OTHER_IONS or (params is self._of_other_ions):
            params = self._of_other_ions  # their level and polarity are not the spectrum's
        elif tag == "cvParam":
            found = terms.term(attributes.get("accession", ""), attributes.get("name", ""))
            params.append((found, attributes))
            if (key := found.key or found.named) == "level":
                self._stated[key] = attributes.get("value", "")
            elif key in ("positive", "negative"):
                self._stated["polarity"] = key
        elif tag == "referenceableParamGroupRef":
            params.extend(self._groups.get(attributes.get("ref", ""), ()))
        elif tag in _HOLDERS:
            params = []
            self.outside_changes += tag in _OF_HEADER
            if tag == "binaryDataArray":
                self._arrays.append(params)
            elif tag == "spectrum":
                if self._in_spectrum:
                    raise self._fail("has another spectrum inside it")
                self._in_spectrum, self._stated = True, {}
                self._arrays, self._declared_length = [], attributes.get("defaultArrayLength")
            elif tag == "referenceableParamGroup":
                self._groups[attributes.get("id", "")] = params
        elif tag == "userParam" and attributes.get("name") == terms.OWN_RECORD:
            self.own_record = attributes.get("value", "")
            self.outside_changes += 1
        elif tag == "userParam" and self._in_spectrum:
            if attributes.get("name", "").lower() == "3dpositionz":
                self._stated["depth"] = attributes.get("value", "")
        elif tag == "userParam" and self._free_terms:
            free = terms.Term("", attributes.get("name", ""), None, None)
            if len(self._free_terms[-1]) < limits.XML_TERMS:
                self._free_terms[-1].append((free, attributes))
        if tag in PARTS:
            self._free_terms.append([])
        self._open.append(params)
        if len(self._open) > limits.XML_DEPTH + 1 or len(params) > limits.XML_TERMS:
            raise FormatError(
                f"{self.name} is past the limit of {limits.XML_DEPTH} nested elements "
                f"or of {limits.XML_TERMS:,} terms in one."
            )

    def _end(self, tag: str) -> None:
        params, tag = self._open.pop(), tag.rpartition(":")[2]
        if tag == "spectrum":
            self._in_spectrum = False
            self.header.setdefault(tag, params)
            self.rows.extend(self._row(params))
            self._spectrum_end = self._expat.CurrentByteIndex + len("</spectrum>")
        elif tag in _OF_HEADER:
            self.outside_changes += 1
            self.header[tag] += params[: limits.XML_TERMS - len(self.header[tag])]
        if tag in PARTS:
            free = self._free_terms.pop()
            # Further configurations mostly repeat the first, and spectra are written under one.
            further = tag in (_INSTRUMENT, *COMPONENTS) and _INSTRUMENT in dict(self.parts)
            if not further and len(self.parts) < _MOST_PARTS:
                self.parts.append((tag, params + free))

    def _fail(self, cause: str) -> FormatError:
        return FormatError(
            f"{self.name}: pixel {len(self.rows) // ROW} {cause}. Export the file again."
        )

    def _number(self, known: Known, key: str, default: int | None = None) -> int:
        text, name = known.get(key, {}).get("value", "").strip(), terms.TERMS[key][1]
        if not text:
            if default is None:
                raise self._fail(f"has no {name}")
            return default
        try:
            value = Decimal(text)
            if value.is_finite() and value.adjusted() < 18 and value == value.to_integral_value():
                return int(value)
        except InvalidOperation:
            pass
        if key == "encoded":  # this length is only used as a check
            return ABSENT
        raise self._fail(f"has the {name} {text[:40]!r}, which is not a whole number in range")

    def _position(self, known: Known) -> list[int]:
        return [self._number(known, "x"), self._number(known, "y"), self._number(known, "z", 1)]

    def _roles(self) -> tuple[dict[str, tuple[int, Known]], list[str]]:
        """The place and the terms of the m/z and the intensity array, and the others' names."""
        found, others = dict[str, tuple[int, Known]](), []
        for index, held in enumerate(self._arrays):
            known = terms.by_key(held)
            roles = [role for role in ROLES if role in known]
            if len(roles) > 1 or (roles and roles[0] in found):
                raise self._fail("does not say which of its arrays is m/z and which intensity")
            if roles:
                found[roles[0]] = index, known
            else:
                names = (term.name[:60] for term, _ in held if term.name.endswith("array"))
                others.append(next(names, UNNAMED))
        return found, others

    def _note_extra_arrays(self, names: list[str]) -> None:
        self.extra_arrays.update(names[: max(0, 8 - len(self.extra_arrays))])

    def warn_of_extra_arrays(self) -> None:
        if names := ", ".join(sorted(self.extra_arrays)):
            warn(f"{self.name} has an extra array ({names}), which is not carried over.")

    def _row(self, params: list[Param]) -> list[int]:
        known, (arrays, others) = terms.by_key(params), self._roles()
        self._note_extra_arrays(others)
        row = self._position(known)
        for role in ROLES:
            if role not in arrays:
                if not self._arrays and self._declared_length == "0":
                    row += [ABSENT, 0, 0, ABSENT]  # an empty spectrum
                    continue
                raise self._fail(f"has no {terms.TERMS[role][1]}")
            index, found = arrays[role]
            coding = self._coding(self._arrays[index], role)
            row.append(self.codings.setdefault(coding, len(self.codings)))
            row += [self._number(found, "offset"), self._number(found, "length")]
            row.append(self._number(found, "encoded", ABSENT))
        return row + self._description(known)

    def _description(self, known: Known) -> list[int]:
        """The polarity, MS level, depth and scan window of a row. Bad values are not refused."""
        sign = int("positive" in known) - int("negative" in known)
        if "polarity" in self._stated:
            sign = 1 if self._stated["polarity"] == "positive" else -1
        text = self._stated.get("level", known.get("level", {}).get("value", ""))
        if number := re.fullmatch(r"\s*([0-9]{1,17})(\.0*)?\s*", text):
            level = int(number[1])
        else:
            level = 2 if "msn" in known else 0
        window = (known.get(key, {}).get("value", "") for key in ("window_low", "window_high"))
        return [sign, level, *map(self.number_of, (self._stated.get("depth", ""), *window))]

    def number_of(self, text: str) -> int:
        return self.texts.setdefault(text, len(self.texts))

    def _coding(self, params: list[Param], role: str) -> Coding:
        types, compressed = set(), False
        for found, _ in params:
            if found.codec:
                raise FormatError(
                    f"{self.name} is compressed with {found.codec[:60]}, which cannot be read. "
                    "Export it uncompressed or with zlib."
                )
            types |= {key for key in (found.key, found.named) if key and key in terms.TYPES}
            compressed |= (found.key or found.named) == "zlib"
        if not types:
            raise self._fail(f"does not give the number type of its {terms.TERMS[role][1]}")
        return Coding(tuple(sorted(types)), compressed)
