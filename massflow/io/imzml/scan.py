"""Runs the parser over a file, skipping it for spectra that repeat one it has already read.

Writers emit every spectrum from one template. Once the parser has read a spectrum, its text
becomes a pattern in which only a few attribute values may differ. The parser itself says which
of those values matter: it is shown the same text with a distinct number in each. Any text that
does not match to the letter goes to the parser.
"""

import io
import re
from collections.abc import Iterator

import numpy as np

from ...core import limits
from ...core.block import Array
from ...core.remote import Location, version_of
from ...errors import FormatError
from ..charset import charset_of
from .parser import ROW, TEXTS, Parser, too_long

_PIECE = 2**20
_HEADER_BYTES = 2**18  # that the encoding is guessed from; they hold all the text that is kept
_END = "</spectrum>"
_LONGEST_TEMPLATE = 2**15
_TAG = re.compile(r"""<([\w:]+)((?:\s+[\w:]+\s*=\s*(?:"[^"]*"|'[^']*'))*)\s*/?>""")
_ATTRIBUTE = re.compile(r"""([\w:]+)\s*=\s*("[^"]*"|'[^']*')""")
_FREE = {
    "cvParam": {"value"},
    "userParam": {"value"},
    "spectrum": {"id", "index", "spotID", "defaultArrayLength"},
    "scan": {"externalSpectrumID", "spectrumRef"},
    "binaryDataArray": {"encodedLength", "arrayLength"},
}
_PROBE = 10**16  # larger than any number that the pattern accepts


class _Template:
    def __init__(self, text: str, parser: Parser) -> None:
        literals, at = [], 0
        for tag in _TAG.finditer(text):
            for attribute in _ATTRIBUTE.finditer(text, *tag.span(2)):
                if attribute[1] in _FREE.get(tag[1], ()):
                    literals.append(text[at : attribute.start(2) + 1])
                    at = attribute.end(2) - 1
        parser.feed("".join(f"{part}{_PROBE + i}" for i, part in enumerate(literals)) + text[at:])
        self.row = np.array(parser.rows[-ROW:])
        del parser.rows[-ROW:]
        self.columns = np.flatnonzero((self.row >= _PROBE) & (self.row < _PROBE + len(literals)))
        slots = self.row[self.columns] - _PROBE
        # A decimal is in the row as the number of its text.
        probes = {parser.texts.get(str(_PROBE + i)): i for i in range(len(literals))}
        decimals = {column: probes[n] for column in TEXTS if (n := int(self.row[column])) in probes}
        used = sorted({*slots.tolist(), *decimals.values()})
        self.groups = [used.index(slot) for slot in slots]
        self.decimals = {column: used.index(slot) for column, slot in decimals.items()}
        pattern = ""
        for i, part in enumerate(literals):
            anything = f"[^{part[-1]}<&]*+"
            if i in decimals.values():
                pattern += f"{re.escape(part)}({anything})"
            else:
                pattern += re.escape(part) + ("(-?[0-9]{1,15}+)" if i in used else anything)
        self.match = re.compile(pattern + re.escape(text[at:])).match

    def consume(self, text: str, at: int, parser: Parser) -> int:
        """Add the rows of the spectra that match from ``at``; return where they end."""
        numbers, count, match = list[str](), 0, self.match
        while found := match(text, at):
            numbers += found.groups()
            at, count = found.end(), count + 1
        if count:
            rows = np.tile(self.row, (count, 1))
            each = len(numbers) // count
            for column, group in self.decimals.items():
                rows[:, column] = list(map(parser.number_of, numbers[group::each]))
                numbers[group::each] = ["0"] * count
            values = np.fromstring(" ".join(numbers), np.int64, sep=" ")
            rows[:, self.columns] = values.reshape(count, -1)[:, self.groups]
            parser.rows.frombytes(rows.tobytes())
        return at


def _plain_spectrum(text: str) -> bool:
    """Whether the text is one spectrum with both arrays, and no comment or entity."""
    return (
        len(text) < _LONGEST_TEMPLATE
        and re.match(r"\s*<spectrum\s", text) is not None
        and text.count("<spectrum") == 1
        and text.count("</binaryDataArray>") >= 2
        and not re.search(r"<[!?]|&", text)
    )


def _pieces(path: Location) -> Iterator[str]:
    """The decoded text of a file, in pieces that each end with a tag."""
    with path.open("rb") as raw:
        charset = charset_of(raw.read(_HEADER_BYTES))
        raw.seek(0)
        with io.TextIOWrapper(raw, charset, "replace", newline="") as file:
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


def scan(path: Location, fast: bool = True) -> tuple[Parser, Array]:
    """Parses a file. Returns the parser, which holds the header, and a row for each spectrum."""
    if not version_of(path).size:
        raise FormatError(f"{path.name} is empty. Copy or export it again.")
    parser, templates = Parser(path.name), list[_Template]()
    parsed, next_template = 0, 1
    for text in _pieces(path):
        at = 0
        while at < len(text):
            if parser.between_spectra:
                before = at
                for template in templates:
                    at = template.consume(text, at, parser)
                if at > before:
                    continue
            end = text.find(_END, at) if fast else -1
            end = len(text) if end < 0 else end + len(_END)
            between, rows = parser.between_spectra, len(parser.rows)
            setting = parser.depth, parser.outside_changes
            parser.feed(part := text[at:end])
            at, parsed = end, parsed + 1
            if setting != (parser.depth, parser.outside_changes):
                templates = []  # the same text may now mean something else
                continue
            alone = between and parser.between_spectra and len(parser.rows) == rows + ROW
            if fast and alone and parsed >= next_template and _plain_spectrum(part):
                templates = [_Template(part, parser), *templates[:3]]
                next_template = 2 * parsed  # so that a file without a pattern makes few templates
        if parser.rows:
            limits.require_size(path.name, len(parser.rows) // ROW, 0)
    parser.feed("", final=True)
    return parser, np.frombuffer(parser.rows, np.int64).reshape(-1, ROW)
