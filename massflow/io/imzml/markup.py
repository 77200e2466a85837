"""Pieces of XML, in which users' text stays text."""

import re

from .terms import TERMS

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
Unit = tuple[str, str]  # accession and name; either may be empty


def _quoted(value: object) -> str:
    from xml.sax.saxutils import quoteattr  # loads urllib, which reading has no use for

    return quoteattr(_NOT_XML.sub("\ufffd", str(value)))


def param(accession: str, name: str, value: object = "", unit: Unit = ("", "")) -> str:
    """Without an accession, a userParam."""
    text = "<userParam"
    if accession:
        text = f'<cvParam cvRef="{accession.split(":")[0]}" accession="{accession}"'
    text += f" name={_quoted(name)} value={_quoted(value)}"
    if unit[0]:
        text += f' unitCvRef="{unit[0].split(":")[0]}" unitAccession="{unit[0]}"'
    if unit[1]:
        text += f" unitName={_quoted(unit[1])}"
    return text + "/>"


def term(key: str, value: object = "", unit: Unit = ("", "")) -> str:
    return param(*TERMS[key], value, unit)


def element(opening: str, *children: str) -> str:
    return "\n".join([f"<{opening}>", *filter(None, children), f"</{opening.split()[0]}>"])


def listed(tag: str, *children: str) -> str:
    return element(f'{tag} count="{len(children)}"', *children)
