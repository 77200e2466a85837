"""Writing an imzML pair: continuous for a shared axis, processed for per-pixel axes."""

import hashlib
import itertools
import json
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from ...core.block import Array, offsets_of
from ...core.dataset import Dataset
from ...core.layout import Layout
from ...core.per_pixel import LENGTH, Tally, emitted
from ...core.step import class_of
from ...errors import FormatError
from ...version import __version__
from ..record import stored_record
from . import terms
from .appendix import write_appendix

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_VOCABULARIES = {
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


def write(path: Path, slide: Dataset, blocks: Tally) -> None:
    layout, identity, digest = slide.layout, uuid.uuid4(), hashlib.sha1()
    mz_type, value_type = _stored_type(layout.mz_dtype), _stored_type(layout.dtype)
    written = 0
    with path.with_suffix(".ibd").open("wb") as ibd:

        def put(values: Array) -> int:
            nonlocal written
            digest.update(values.data)
            offset, written = written, written + ibd.write(values.data)
            return offset

        put(np.frombuffer(identity.bytes, np.uint8))
        if layout.mz is not None:
            put(_exact(layout.mz, mz_type))
        for block in blocks:
            values = _exact(block.values, value_type)
            if not block.own_axes:
                put(values)
                continue
            mz, ends = _exact(block.axis, mz_type), block.offsets.tolist()
            for low, high in itertools.pairwise(ends):
                put(mz[low:high])
                put(values[low:high])
        record = stored_record(slide) | {"per_pixel": write_appendix(put, emitted(blocks.values))}
    layout = layout.with_lengths(blocks.values.get(LENGTH))
    with path.open("w", encoding="ascii", errors="xmlcharrefreplace", newline="\n") as xml:
        xml.write(_header(slide, record, identity, digest.hexdigest(), mz_type, value_type))
        xml.writelines(_spectra(slide, layout, mz_type.itemsize, value_type.itemsize))
        xml.write("</spectrumList>\n</run>\n</mzML>\n")


def _stored_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Floats wherever they are exact, since some readers know no other type."""
    if dtype.kind in "iu" and dtype.itemsize == 8:
        return np.dtype("<i8")
    return np.dtype("<f4" if np.can_cast(dtype, np.float32) else "<f8")


def _exact(values: Array, dtype: np.dtype[Any]) -> Array:
    stored = np.ascontiguousarray(values, dtype)
    if not np.can_cast(values.dtype, dtype) and not np.array_equal(stored, values, equal_nan=True):
        raise FormatError(
            f"imzML has no type that holds these {values.dtype} values. Save as Zarr."
        )
    return stored


def _text(value: object) -> str:
    return quoteattr(_NOT_XML.sub("\ufffd", str(value)))


def _param(
    accession: str, name: str, value: object = "", unit: tuple[str, str] | None = None
) -> str:
    text = f'<cvParam cvRef="{accession.split(":")[0]}" accession="{accession}"'
    text += f" name={_text(name)} value={_text(value)}"
    if unit:
        if unit[0]:
            text += f' unitCvRef="{unit[0].split(":")[0]}" unitAccession="{unit[0]}"'
        text += f" unitName={_text(unit[1])}"
    return text + "/>"


def _term(key: str, value: object = "", unit: tuple[str, str] | None = None) -> str:
    return _param(*terms.TERMS[key], value, unit)


def _element(opening: str, *children: str) -> str:
    return "\n".join([f"<{opening}>", *filter(None, children), f"</{opening.split()[0]}>"])


def _list(tag: str, *children: str) -> str:
    return _element(f'{tag} count="{len(children)}"', *children)


def _array_group(name: str, key: str, dtype: np.dtype[Any], unit: tuple[str, str]) -> str:
    params = _term(key, "", unit), _term(dtype.str[1:]), _term("plain"), _term("external", "true")
    return _element(f'referenceableParamGroup id="{name}"', *params)


def _scan_settings(slide: Dataset) -> Iterator[str]:
    yield _term("count_x", slide.coordinates[:, 0].max())
    yield _term("count_y", slide.coordinates[:, 1].max())
    if isinstance(size := slide.metadata.get("pixel_size"), dict):
        accessions = {name: accession for accession, name in terms.UNITS.items()}
        unit = (accessions.get(size["unit"], ""), size["unit"]) if size.get("unit") else None
        yield from (_term(f"size_{side}", size[side], unit) for side in "xy" if side in size)


def _instrument(metadata: dict[str, Any]) -> str:
    name, accession = metadata.get("instrument", ""), str(metadata.get("instrument_accession"))
    return (
        _param(accession, name)
        if name and re.fullmatch(r"MS:\d{7}", accession)
        else _term("model", name)
    )


def _processing(record: dict[str, Any]) -> Iterator[str]:
    methods = [
        [_term(step)]
        for step in record["metadata"].get("earlier_processing", ())
        if step in terms.STEPS
    ]
    for entry in record["history"]:
        details = {
            "step": entry["step"],
            "method": entry.get("method"),
            **entry.get("parameters", {}),
        }
        shown = {k: v for k, v in details.items() if isinstance(v, str | int | float)}
        users = [f"<userParam name={_text(k)} value={_text(v)}/>" for k, v in shown.items()]
        methods.append([_param(*class_of(entry).term), *users])
    own = f'<userParam name="{terms.OWN_RECORD}" value={_text(json.dumps(record))}/>'
    for order, children in enumerate([*methods, [_term("conversion"), own]], 1):
        yield _element(f'processingMethod order="{order}" softwareRef="massflow"', *children)


def _header(
    slide: Dataset,
    record: dict[str, Any],
    identity: uuid.UUID,
    sha1: str,
    mz_type: np.dtype[Any],
    value_type: np.dtype[Any],
) -> str:
    metadata = slide.metadata
    content = _term("ms1"), _term("centroid" if slide.kind.centroids else "profile")
    polarity = (
        _term(metadata["polarity"]) if metadata.get("polarity") in ("positive", "negative") else ""
    )
    mode = _term("processed" if slide.layout.mz is None else "continuous")
    identifiers = _term("uuid", f"{{{identity}}}"), _term("sha1", sha1)
    parts = [
        '<?xml version="1.0" encoding="ISO-8859-1"?>',
        '<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1">',
        _list(
            "cvList",
            *(f'<cv id="{i}" fullName="{n}" URI="{u}"/>' for i, (n, u) in _VOCABULARIES.items()),
        ),
        _element("fileDescription", _element("fileContent", *content, mode, *identifiers)),
        _list(
            "referenceableParamGroupList",
            _element(
                'referenceableParamGroup id="spectrum"', *content, _term("level", 1), polarity
            ),
            _array_group("mzArray", "mz", mz_type, ("MS:1000040", "m/z")),
            _array_group(
                "intensityArray",
                "intensity",
                value_type,
                ("MS:1000131", "number of detector counts"),
            ),
        ),
        _list(
            "softwareList",
            _element(
                f'software id="massflow" version="{__version__}"', _term("software", "massflow")
            ),
        ),
        _list("scanSettingsList", _element('scanSettings id="settings"', *_scan_settings(slide))),
        _list(
            "instrumentConfigurationList",
            _element('instrumentConfiguration id="instrument"', _instrument(metadata)),
        ),
        _list(
            "dataProcessingList",
            _element('dataProcessing id="processing"', *_processing(record)),
        ),
        '<run id="run" defaultInstrumentConfigurationRef="instrument">',
        f'<spectrumList count="{len(slide)}" defaultDataProcessingRef="processing">\n',
    ]
    return "\n".join(parts)


def _spectra(slide: Dataset, layout: Layout, mz_size: int, value_size: int) -> Iterator[str]:
    if layout.lengths is None:
        lengths, mz_at = np.full(len(slide), layout.points), np.full(len(slide), 16)
        values_at = 16 + layout.points * mz_size + offsets_of(lengths)[:-1] * value_size
    else:
        lengths = layout.lengths.astype(np.int64)
        mz_at = 16 + offsets_of(lengths)[:-1] * (mz_size + value_size)
        values_at = mz_at + lengths * mz_size

    def array(group: str, offset: str, size: str) -> str:
        return _element(
            'binaryDataArray encodedLength="0"',
            f'<referenceableParamGroupRef ref="{group}"/>',
            *(_term("offset", offset), _term("length", "{4}"), _term("encoded", size)),
            "<binary/>",
        )

    z = _term("z", "{3}") if (slide.coordinates[:, 2] != 1).any() else ""
    scan = _element("scan", _term("x", "{1}"), _term("y", "{2}"), z)
    template = _element(
        'spectrum id="spectrum={0}" index="{0}" defaultArrayLength="0"',
        '<referenceableParamGroupRef ref="spectrum"/>',
        _element('scanList count="1"', _term("uncombined"), scan),
        _list(
            "binaryDataArrayList",
            array("mzArray", "{5}", "{6}"),
            array("intensityArray", "{7}", "{8}"),
        ),
    )
    columns = [np.arange(len(slide)), *slide.coordinates.T, lengths]
    columns += [mz_at, lengths * mz_size, values_at, lengths * value_size]
    for start, stop in layout.spans(4096):
        for row in zip(*(column[start:stop].tolist() for column in columns), strict=True):
            yield template.format(*row) + "\n"
