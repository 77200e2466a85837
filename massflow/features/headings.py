"""Which column of a compound list is which, going by its heading."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

ROLES = ("name", "mz", "tolerance", "baseline")  # in the order of a list without a header
_COMPOUND = "compound|metabolite|analyte|lipid|molecule|substance|peptide|protein|feature|peak|ion"
_UNIT = "(in)?(ppm|m?da|daltons?|th|amu|u|mz)"
# For each role, from the surest pattern to the least sure.
_PATTERNS = {
    "name": [f"(({_COMPOUND})s?)?names?", f"({_COMPOUND})s?", f"({_COMPOUND})?(label|id)"],
    "mz": [
        f"(mz|moverz|masstocharge(ratio)?)(values?)?({_UNIT})?",
        "(target|theoretical|theo|calculated|calc|expected|observed|measured|exact|precursor|ion)mz"
        "|mz(target|theoretical|theo|calculated|calc|expected|observed|measured|exact)",
        f"mass({_UNIT})?",
    ],
    "tolerance": [f"({_UNIT}|mass)?(tolerances?|tol|halfwidth)({_UNIT})?", "ppm|m?da"],
    "unit": ["(tolerance|tol)?units?"],
    "baseline": [
        "(use|subtract|apply|linear)?baseline(correction|corrected|switch|onoff|yesno|yn)?"
    ],
}


def _plain(heading: Any) -> str:
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKC", str(heading)).lower())


def columns_of(cells: Sequence[Any]) -> dict[str, list[int]]:
    """For each role that has one, the columns that fit it best."""
    headings, found = list(map(_plain, cells)), {}
    for role, patterns in _PATTERNS.items():
        fits = ([i for i, h in enumerate(headings) if re.fullmatch(p, h)] for p in patterns)
        if columns := next(filter(None, fits), None):
            found[role] = columns
    return found


def is_header(cells: Sequence[Any]) -> bool:
    return "mz" in columns_of(cells) and sum(cell != "" for cell in cells) > 1


def near_miss(heading: Any, missing: Sequence[str]) -> str | None:
    """The role that this heading was probably meant to have."""
    plain = _plain(heading)
    bare = re.sub("(ppm|m?da)$", "", plain)
    near = difflib.get_close_matches(bare, missing, 1, 0.75)
    return next(iter(near or [role for role in missing if len(role) > 4 and role in plain]), None)


def unit_in(text: Any) -> str | None:
    """ "ppm", "mda" or "da", if this heading or cell ends in one or names one."""
    plain = _plain(text)
    if "ppm" in plain:
        return "ppm"
    if plain.endswith("mda") or plain.startswith("mda"):
        return "mda"
    return (
        "da" if re.search("(da|daltons?|amu|mz)$|^(da|th$|u$)|(tol|ance)(th|u)$", plain) else None
    )
