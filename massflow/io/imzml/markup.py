"""The XML of an imzML output. All text that comes from users is escaped."""

import functools
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.block import offsets_of
from ...core.dataset import Dataset
from ...core.layout import Layout
from ...core.mixtures import LEVEL, POLARITY, SIGNS
from ...core.per_pixel import Values
from ...core.step import class_of
from ...version import __version__
from ..record import RAW_UNIT
from . import terms

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
Unit = tuple[str, str]  # accession and name; either may be empty
_MZ_UNIT = "MS:1000040", "m/z"
_COUNTS, _OTHER_UNIT = ("MS:1000131", "number of detector counts"), ("MS:1000043", "intensity unit")
_CVS = {
    "MS": (
        "Proteomics Standards Initiative Mass Spectrometry Ontology",
        "http://purl.obolibrary.org/obo/ms.obo",
    ),
    "UO": ("Unit Ontology", "http://purl.obolibrary.org/obo/uo.obo"),
    "IMS": (
        "Mass Spectrometry Imaging Ontology",
        "https://raw.githubusercontent.com/imzML/imzML/master/imagingMS.obo",
    ),
}


def _quoted(value: object) -> str:
    from xml.sax.saxutils import quoteattr  # loads urllib, which reading has no use for

    return quoteattr(_NOT_XML.sub("\ufffd", str(value)))


def param(accession: str, name: str, value: object = "", unit: Unit = ("", "")) -> str:
    """A cvParam, or a userParam if there is no accession."""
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
    return param(*terms.TERMS[key], value, unit)


def element(opening: str, *children: str) -> str:
    return "\n".join([f"<{opening}>", *filter(None, children), f"</{opening.split()[0]}>"])


def listed(tag: str, *children: str) -> str:
    return element(f'{tag} count="{len(children)}"', *children)


def single(opening: str, *children: str) -> str:
    """An element that is the only one in its list, such as ``software`` in ``softwareList``."""
    return listed(f"{opening.split()[0]}List", element(opening, *children))


def _parts(metadata: dict[str, Any], tag: str) -> list[list[dict[str, Any]]]:
    """The acquisition terms that were read from these elements. Users may have edited them."""
    parts = metadata.get("_acquisition")
    return [
        [entry for entry in part["terms"] if isinstance(entry, dict)]
        for part in (parts if isinstance(parts, list) else ())
        if isinstance(part, dict) and part.get("part") == tag
        if isinstance(part.get("terms"), list)
    ]


def _accession(text: object) -> str:
    return str(text) if re.fullmatch(r"(MS|IMS|UO):\d+", str(text)) else ""


def _carried(entries: list[dict[str, Any]]) -> Iterator[str]:
    for entry in entries:
        unit = _accession(entry.get("unit_accession")), entry.get("unit", "")
        name, value = entry.get("name", ""), entry.get("value", "")
        yield param(_accession(entry.get("accession")), name, value, unit)


def _terms_in(metadata: dict[str, Any], tag: str) -> list[str]:
    """The acquisition terms of an element as XML, with cvParams first, as the schema wants."""
    lines = [line for entries in _parts(metadata, tag) for line in _carried(entries)]
    return sorted(lines, key=lambda line: line.startswith("<userParam"))


def _sample_list(metadata: dict[str, Any]) -> str:
    samples = [
        element(f'sample id="sample{number}"', *_carried(entries))
        for number, entries in enumerate(_parts(metadata, "sample"), 1)
    ]
    return listed("sampleList", *samples) if samples else ""


def _component_list(metadata: dict[str, Any]) -> str:
    if not any(_parts(metadata, tag) for tag in terms.COMPONENTS):
        return ""
    # The schema wants at least one of each.
    parts = [
        (tag, entries) for tag in terms.COMPONENTS for entries in _parts(metadata, tag) or [[]]
    ]
    components = [
        element(f'{tag} order="{order}"', *_carried(entries))
        for order, (tag, entries) in enumerate(parts, 1)
    ]
    return listed("componentList", *components)


def _array_group(name: str, key: str, dtype: np.dtype[Any], unit: tuple[str, str]) -> str:
    params = term(key, "", unit), term(dtype.str[1:]), term("plain"), term("external", "true")
    return element(f'referenceableParamGroup id="{name}"', *params)


def _scan_settings(slide: Dataset) -> Iterator[str]:
    for side, places in zip("xy", slide.coordinates.T, strict=False):
        yield term(f"count_{side}", places.max() - min(places.min(), 1) + 1)
    if isinstance(size := slide.metadata.get("pixel_size"), dict):
        accessions = {name: accession for accession, name in terms.UNITS.items()}
        unit = accessions.get(size.get("unit", ""), ""), size.get("unit") or ""
        yield from (term(f"size_{side}", size[side], unit) for side in "xy" if side in size)
    yield from _terms_in(slide.metadata, "scanSettings")


def _scan_windows(metadata: dict[str, Any]) -> str:
    window = metadata.get("scan_window")
    if not isinstance(window, list | tuple) or len(window) != 2:
        return ""
    low, high = term("window_low", window[0], _MZ_UNIT), term("window_high", window[1], _MZ_UNIT)
    return single("scanWindow", low, high)


def _level_terms(level: int) -> list[str]:
    return [term("msn" if level > 1 else "ms1"), term("level", level)]


def _own_terms(sign: int, level: int) -> str:
    """The polarity and MS level of one spectrum in a mixed slide. 0 leaves a term out."""
    lines = [term(name) for name, value in SIGNS.items() if value == sign]
    return "".join(f"\n{line}" for line in lines + (_level_terms(level) if level else []))


def _instrument(metadata: dict[str, Any]) -> list[str]:
    name, accession = metadata.get("instrument", ""), str(metadata.get("instrument_accession"))
    is_known = name and re.fullmatch(r"MS:\d{7}", accession)
    model = param(accession, name) if is_known else term("model", name)
    return [model, *_terms_in(metadata, "instrumentConfiguration"), _component_list(metadata)]


def _processing(record: dict[str, Any]) -> Iterator[str]:
    earlier = record["metadata"].get("earlier_processing", ())
    methods = [[term(step)] for step in earlier if step in terms.STEPS]
    for entry in record["history"]:
        details = {"step": entry["step"], "method": entry.get("method")}
        details |= entry.get("parameters", {})
        shown = {k: v for k, v in details.items() if isinstance(v, str | int | float)}
        users = [param("", key, value) for key, value in shown.items()]
        methods.append([param(*class_of(entry).term), *users])
    own = param("", terms.OWN_RECORD, json.dumps(record))
    for order, children in enumerate([*methods, [term("conversion"), own]], 1):
        yield element(f'processingMethod order="{order}" softwareRef="massflow"', *children)


def header(
    slide: Dataset,
    mixed: Values,
    record: dict[str, Any],
    storage: tuple[str, ...],
    mz_type: np.dtype[Any],
    value_type: np.dtype[Any],
) -> str:
    """The XML up to the first spectrum. ``storage`` holds the mode, UUID and checksum."""
    metadata = slide.metadata
    level = metadata[LEVEL] if isinstance(metadata.get(LEVEL), int) else 1
    levels = np.unique(mixed.get(LEVEL, level)).tolist()
    shape = term("centroid" if slide.kind.centroids else "profile")
    content = *dict.fromkeys(_level_terms(each)[0] for each in levels), shape
    common = [shape] if LEVEL in mixed else [*_level_terms(level), shape]
    polarity = term(sign) if (sign := str(metadata.get(POLARITY)).lower()) in SIGNS else ""
    raw_unit = record["metadata"].get(RAW_UNIT)
    note = param("", "raw intensity unit", raw_unit) if raw_unit else ""
    unit = _OTHER_UNIT if raw_unit or {"normalize", "apply"} & {*slide.steps_so_far} else _COUNTS
    vocabularies = (f'<cv id="{i}" fullName="{n}" URI="{u}"/>' for i, (n, u) in _CVS.items())
    groups = [
        element('referenceableParamGroup id="spectrum"', *common, polarity),
        _array_group("mzArray", "mz", mz_type, _MZ_UNIT),
        _array_group("intensityArray", "intensity", value_type, unit),
    ]
    parts = [
        '<?xml version="1.0" encoding="ISO-8859-1"?>',
        '<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1">',
        listed("cvList", *vocabularies),
        element("fileDescription", element("fileContent", *content, *storage, note)),
        listed("referenceableParamGroupList", *groups),
        _sample_list(metadata),
        single(f'software id="massflow" version="{__version__}"', term("software", "massflow")),
        single('scanSettings id="settings"', *_scan_settings(slide)),
        single('instrumentConfiguration id="instrument"', *_instrument(metadata)),
        single('dataProcessing id="processing"', *_processing(record)),
        '<run id="run" defaultInstrumentConfigurationRef="instrument">',
        f'<spectrumList count="{len(slide)}" defaultDataProcessingRef="processing">\n',
    ]
    return "\n".join(filter(None, parts))


def spectra(
    slide: Dataset, mixed: Values, layout: Layout, mz_size: int, value_size: int
) -> Iterator[str]:
    """The XML of each spectrum. Its offsets follow from the order in which the ibd is written."""
    if layout.lengths is None:
        lengths, mz_at = np.full(len(slide), layout.points), np.full(len(slide), 16)
        values_at = 16 + layout.points * mz_size + offsets_of(lengths)[:-1] * value_size
    else:
        lengths = layout.lengths.astype(np.int64)
        mz_at = 16 + offsets_of(lengths)[:-1] * (mz_size + value_size)
        values_at = mz_at + lengths * mz_size

    def array(group: str, offset: str, size: str) -> str:
        return element(
            'binaryDataArray encodedLength="0"',
            f'<referenceableParamGroupRef ref="{group}"/>',
            *(term("offset", offset), term("length", "{4}"), term("encoded", size)),
            "<binary/>",
        )

    z = term("z", "{3}") if (slide.coordinates[:, 2] != 1).any() else ""
    windows = _scan_windows(slide.metadata).replace("{", "{{").replace("}", "}}")
    scan = element("scan", term("x", "{1}"), term("y", "{2}"), z, windows)
    arrays = array("mzArray", "{5}", "{6}"), array("intensityArray", "{7}", "{8}")
    template = element(
        'spectrum id="spectrum={0}" index="{0}" defaultArrayLength="0"',
        '<referenceableParamGroupRef ref="spectrum"/>{9}',
        element('scanList count="1"', term("uncombined"), scan),
        listed("binaryDataArrayList", *arrays),
    )
    # The numbers in the template are places in this list.
    columns = [np.arange(len(slide)), *slide.coordinates.T, lengths]
    columns += [mz_at, lengths * mz_size, values_at, lengths * value_size]
    columns += [mixed.get(key, np.zeros(len(slide), np.int8)) for key in (POLARITY, LEVEL)]
    own_terms = functools.cache(_own_terms)
    for start, stop in layout.spans(4096):
        for *row, sign, level in zip(*(c[start:stop].tolist() for c in columns), strict=True):
            yield template.format(*row, own_terms(sign, level)) + "\n"
