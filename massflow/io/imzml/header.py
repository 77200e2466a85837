"""The metadata in the header. A term that cannot be understood is left out, never refused."""

import json
import math
import re
import textwrap
import uuid
from typing import Any

import numpy as np

from ...core.block import Array
from ...core.dataset import Entry
from ...core.mixtures import HIGH, LOW
from ...core.naming import plain_name
from ...core.remote import Location
from ...errors import warn
from ..record import checked_record
from . import terms
from .parser import DEPTH, SIGN, WINDOW_HIGH, WINDOW_LOW, Parser

_WRITTEN_ANEW = {"count_x", "count_y", "size_x", "size_y", "model", "window_low", "window_high"}
_ATTRIBUTES = {"value": "value", "unit": "unitName", "unit_accession": "unitAccession"}
_MOST_TERMS, _LONGEST = 100, 1000  # terms in a part, and characters in a text
Part = dict[str, Any]


def own_record(parser: Parser) -> dict[str, Any]:
    """What we wrote into the header; empty in another program's file."""
    try:
        checked_record(record := json.loads(parser.own_record), parser.name)
    except (ValueError, RecursionError):
        return {}
    return dict(record)


def describe(
    parser: Parser, rows: Array, record: dict[str, Any]
) -> tuple[dict[str, Any], list[Entry]]:
    """The slide's metadata and history, from the header and our own ``record``."""
    header, found = parser.header, dict[str, Any]()
    anywhere = terms.by_key(param for params in header.values() for param in params)
    signs = [sign for sign in ("positive", "negative") if sign in anywhere]
    if len(signs) == 1 and not rows[:, SIGN].any():
        found["polarity"] = signs[0]
    if size := _pixel_size(anywhere, parser.name):
        found["pixel_size"] = size
    if window := _scan_window(parser, rows, anywhere):
        found["scan_window"] = window
    for term, attributes in header["instrumentConfiguration"]:
        key = term.key or term.named
        name = attributes.get("value") if key == "model" else None if key else term.name
        if name:
            found["instrument"] = name
            if not key and re.fullmatch(r"MS:\d{7}", term.accession):
                found["instrument_accession"] = term.accession
            break
    metadata, history = record.get("metadata", {}), record.get("history", [])
    parts = _acquisition(parser.parts, found.get("instrument"))
    if parts and "_acquisition" not in metadata:
        found |= {"acquisition": _summary(parts), "_acquisition": parts}
    ours = {entry["step"] for entry in history}
    listed = terms.by_key(header["dataProcessing"])
    if earlier := [step for step in terms.STEPS if step in listed and step not in ours]:
        found["earlier_processing"] = earlier
    return metadata | found, history


def _acquisition(found: list[tuple[str, list[terms.Param]]], instrument: str | None) -> list[Part]:
    """The terms that say how the slide was measured, for ``metadata["_acquisition"]``.

    Each part is like ``{"part": "source", "terms": [...]}``. A term has a ``name`` and, where the
    file gives them, ``accession``, ``value``, ``unit`` and ``unit_accession``.
    """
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


def _summary(parts: list[Part]) -> str:
    """The acquisition terms in one line, for ``massflow info``."""
    words = []
    for term in (term for part in parts for term in part["terms"]):
        name = term.get("name") or term["accession"]
        value = f"{term['value']} {term.get('unit', '')}".strip() if "value" in term else ""
        words.append(f"{name}: {value}" if value else name)
    return textwrap.shorten("; ".join(words), 300, placeholder=" ...")


def _decimal(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _value(known: terms.Known, key: str) -> float:
    return _decimal(known.get(key, {}).get("value", ""))


def _decimals(parser: Parser, numbers: Array) -> Array:
    return np.array(list(map(_decimal, parser.texts)))[numbers]


def depths(parser: Parser, rows: Array) -> Array:
    """The userParam 3DPositionZ of each spectrum, or NaN where there is none."""
    return _decimals(parser, rows[:, DEPTH])


def scan_windows(parser: Parser, rows: Array) -> dict[str, Array]:
    """The limits of each spectrum's window, if any spectrum states them."""
    if not (limits := rows[:, [WINDOW_LOW, WINDOW_HIGH]]).any():
        return {}
    lows, highs = np.nan_to_num(_decimals(parser, limits), posinf=0, neginf=0).T
    return {LOW: lows, HIGH: highs}


def _scan_window(parser: Parser, rows: Array, known: terms.Known) -> list[float] | None:
    """A scan window that covers those of all spectra, or else the one in the header."""
    limits = rows[:, [WINDOW_LOW, WINDOW_HIGH]]
    low, high = _value(known, "window_low"), _value(known, "window_high")
    if limits.any():
        lows, highs = _decimals(parser, limits).T
        low, high = float(lows.min()), float(highs.max())
    return [low, high] if 0 <= low < high < math.inf else None


def _pixel_size(known: terms.Known, name: str) -> dict[str, Any] | None:
    sides = [known[key] for key in ("size_x", "size_y") if key in known]
    # The first vocabulary had "pixel size" for an area, and "image shape" under the next number.
    sides = [side for side in sides if plain_name(side.get("name", "")) != "imageshape"]
    sizes = [_decimal(side.get("value", "")) for side in sides]
    if not sizes or not all(0 < size < math.inf for size in sizes):
        return None
    named = sides[0].get("unitName", "").strip().lower().replace("metre", "meter")
    unit = terms.UNITS.get(sides[0].get("unitAccession", ""), named)
    unit = named if named in terms.UNITS.values() else unit
    if len(sides) == 1 and plain_name(sides[0].get("name", "")) == "pixelsize":
        count, side = _value(known, "count_x"), math.sqrt(sizes[0])
        pitch = _value(known, "extent_x") / count if count > 0 else math.nan
        if not math.isclose(pitch, sizes[0], rel_tol=0.35):  # some writers give the side here
            if not math.isclose(pitch, side, rel_tol=0.35):
                warn(
                    f"{name} gives only the older term 'pixel size', {sizes[0]:g}, which is an "
                    f"area, so a pixel is taken to be {side:g} wide. If that is wrong, set "
                    "slide.metadata['pixel_size']."
                )
            sizes, unit = [side], unit if unit in terms.UNITS.values() else "micrometer"
    return {"x": sizes[0], "y": sizes[-1], "unit": unit or None}


def check_uuid(parser: Parser, ibd: Location) -> None:
    """Warn if both files carry a real UUID, and these differ in any byte order."""
    stated = terms.by_key(parser.header["fileContent"]).get("uuid", {}).get("value", "")
    with ibd.open("rb") as file:
        stored = file.read(16)
    try:
        expected = uuid.UUID(stated.strip())
    except ValueError:
        return
    forms = [expected.bytes, expected.bytes_le, expected.bytes[::-1]]
    forms.append(expected.bytes[7::-1] + expected.bytes[:7:-1])
    if expected.int and any(stored) and stored not in forms:
        warn(f"{parser.name} and {ibd.name} have different UUIDs; they may not belong together.")
