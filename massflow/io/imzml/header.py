"""Descriptive metadata. Whatever cannot be understood here is left out, never refused."""

import json
import math
import re
import uuid
from pathlib import Path
from typing import Any

from ...core.dataset import Entry
from ...errors import warn
from ..record import checked_record
from . import terms
from .parser import Parser


def own_record(parser: Parser) -> dict[str, Any]:
    """What we wrote into the header; empty in another program's file."""
    try:
        checked_record(record := json.loads(parser.own_record), parser.name)
    except (ValueError, RecursionError):
        return {}
    return dict(record)


def describe(parser: Parser, record: dict[str, Any]) -> tuple[dict[str, Any], list[Entry]]:
    """Metadata and history."""
    header, found = parser.header, dict[str, Any]()
    anywhere = terms.by_key(param for params in header.values() for param in params)
    for scope in (terms.by_key(header["spectrum"]), anywhere):
        if len(signs := [sign for sign in ("positive", "negative") if sign in scope]) == 1:
            found.setdefault("polarity", signs[0])
    if size := _pixel_size(anywhere):
        found["pixel_size"] = size
    for term, attributes in header["instrumentConfiguration"]:
        key = term.key or term.named
        name = attributes.get("value") if key == "model" else None if key else term.name
        if name:
            found["instrument"] = name
            if not key and re.fullmatch(r"MS:\d{7}", term.accession):
                found["instrument_accession"] = term.accession
            break
    metadata, history = record.get("metadata", {}), record.get("history", [])
    ours = {entry["step"] for entry in history}
    listed = terms.by_key(header["dataProcessing"])
    if earlier := [step for step in terms.STEPS if step in listed and step not in ours]:
        found["earlier_processing"] = earlier
    return metadata | found, history


def _pixel_size(known: dict[str, dict[str, str]]) -> dict[str, Any] | None:
    sides = [known[key] for key in ("size_x", "size_y") if key in known]
    try:
        sizes = [float(side.get("value", "").replace(",", ".")) for side in sides]
    except ValueError:
        return None
    if not sizes or not all(0 < size < math.inf for size in sizes):
        return None
    named = sides[0].get("unitName", "").strip().lower().replace("metre", "meter")
    unit = terms.UNITS.get(sides[0].get("unitAccession", ""), named)
    return {
        "x": sizes[0],
        "y": sizes[-1],
        "unit": (named if named in terms.UNITS.values() else unit) or None,
    }


def check_uuid(parser: Parser, ibd: Path) -> None:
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
