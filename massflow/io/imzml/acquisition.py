"""How a slide was measured: the header's terms that we only carry from file to file.

``metadata["_acquisition"]`` is a list of parts, each ``{"part": "source", "terms": [...]}``. A term
has a ``name`` and, where the file gives them, ``accession``, ``value``, ``unit`` and
``unit_accession``.
"""

import re
import textwrap
from collections.abc import Iterator
from typing import Any

from . import markup
from .terms import Param

COMPONENTS = ("source", "analyzer", "detector")
PARTS = ("sample", "scanSettings", "instrumentConfiguration", *COMPONENTS)
_WRITTEN_ANEW = {"count_x", "count_y", "size_x", "size_y", "model", "window_low", "window_high"}
_ATTRIBUTES = {"value": "value", "unit": "unitName", "unit_accession": "unitAccession"}
_MOST_TERMS, _LONGEST = 100, 1000  # in a part, and of a text
Part = dict[str, Any]


def parts_of(found: list[tuple[str, list[Param]]], instrument: str | None) -> list[Part]:
    parts = []
    for tag, params in found:
        kept = []
        for term, attributes in params[:_MOST_TERMS]:
            if (term.key or term.named) in _WRITTEN_ANEW or term.name == instrument:
                continue
            fields = {"name": term.name, "accession": term.accession}
            fields |= {key: attributes.get(name, "") for key, name in _ATTRIBUTES.items()}
            if term.name or term.accession:
                kept.append({key: text[:_LONGEST] for key, text in fields.items() if text})
        if kept:
            parts.append({"part": tag, "terms": kept})
    return parts


def summary(parts: list[Part]) -> str:
    """In one line, for people."""
    words = []
    for term in (term for part in parts for term in part["terms"]):
        name = term.get("name") or term["accession"]
        value = f"{term['value']} {term.get('unit', '')}".strip() if "value" in term else ""
        words.append(f"{name}: {value}" if value else name)
    return textwrap.shorten("; ".join(words), 300, placeholder=" ...")


def _parts(metadata: dict[str, Any], tag: str) -> list[list[dict[str, Any]]]:
    """Users may have put anything into the metadata."""
    parts = metadata.get("_acquisition")
    return [
        [term for term in part["terms"] if isinstance(term, dict)]
        for part in (parts if isinstance(parts, list) else ())
        if isinstance(part, dict) and part.get("part") == tag
        if isinstance(part.get("terms"), list)
    ]


def _accession(text: object) -> str:
    return str(text) if re.fullmatch(r"(MS|IMS|UO):\d+", str(text)) else ""


def _markup(terms: list[dict[str, Any]]) -> Iterator[str]:
    for term in terms:
        unit = _accession(term.get("unit_accession")), term.get("unit", "")
        name, value = term.get("name", ""), term.get("value", "")
        yield markup.param(_accession(term.get("accession")), name, value, unit)


def terms_in(metadata: dict[str, Any], tag: str) -> list[str]:
    """As XML. The schema wants the vocabulary's terms before the free ones."""
    lines = [line for terms in _parts(metadata, tag) for line in _markup(terms)]
    return sorted(lines, key=lambda line: line.startswith("<userParam"))


def sample_list(metadata: dict[str, Any]) -> str:
    samples = [
        markup.element(f'sample id="sample{number}"', *_markup(terms))
        for number, terms in enumerate(_parts(metadata, "sample"), 1)
    ]
    return markup.listed("sampleList", *samples) if samples else ""


def component_list(metadata: dict[str, Any]) -> str:
    if not any(_parts(metadata, tag) for tag in COMPONENTS):
        return ""
    # The schema wants at least one of each.
    parts = [(tag, terms) for tag in COMPONENTS for terms in _parts(metadata, tag) or [[]]]
    components = [
        markup.element(f'{tag} order="{order}"', *_markup(terms))
        for order, (tag, terms) in enumerate(parts, 1)
    ]
    return markup.listed("componentList", *components)
