"""Writing an imzML pair: continuous for a shared axis, processed for own axes or sparse spectra."""

import functools
import hashlib
import itertools
import json
import re
import uuid
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.block import Array, offsets_of
from ...core.dataset import Dataset
from ...core.kind import DROPPED
from ...core.layout import Layout
from ...core.mixtures import LEVEL, POLARITY, SIGNS
from ...core.per_pixel import BlockStream, Values, emitted
from ...core.step import class_of
from ...errors import FormatError, warn
from ...version import __version__
from ..record import RAW_UNIT, stored_record
from . import acquisition, terms
from .appendix import write_appendix
from .markup import element, listed, param, term
from .omitting import kind_without_zeros, without_gaps

_MZ_UNIT = "MS:1000040", "m/z"
_COUNTS, _OTHER_UNIT = ("MS:1000131", "number of detector counts"), ("MS:1000043", "intensity unit")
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


def write(path: Path, slide: Dataset, blocks: BlockStream) -> None:
    layout, identity, digest = slide.layout, uuid.uuid4(), hashlib.sha1()
    mz_type, value_type = _stored_type(layout.mz_dtype), _stored_type(layout.dtype)
    slide, written, unsorted = _without_negative_places(slide, path.name), 0, False
    sparse, gaps = kind_without_zeros(slide, mz_type.itemsize, value_type.itemsize), 0
    shared, lengths = None if sparse else layout.mz, []
    # In a dense profile NaN marks a gap, where 0 or a missing point would be a wrong value.
    finite = sparse or slide.kind.centroids or slide.kind.sparse or slide.kind.holes == DROPPED
    with path.with_suffix(".ibd").open("wb") as ibd:

        def put(values: Array) -> int:
            nonlocal written
            digest.update(values.data)
            offset, written = written, written + ibd.write(values.data)
            return offset

        put(np.frombuffer(identity.bytes, np.uint8))
        if shared is not None:
            put(_exact(np.sort(shared), mz_type))
        for given in blocks:
            block = given.sorted()
            unsorted = unsorted or block is not given
            block, count = without_gaps(block, bool(sparse)) if finite else (block, 0)
            gaps, values = gaps + count, _exact(block.values, value_type)
            if not block.own_axes:
                put(values)
                continue
            mz, ends = _exact(block.axis, mz_type), block.offsets.tolist()
            lengths.append(block.lengths)
            for low, high in itertools.pairwise(ends):
                put(mz[low:high])
                put(values[low:high])
        others = emitted(blocks.values)
        mixed = {key: others.pop(key) for key in (POLARITY, LEVEL) if key in others}
        record = stored_record(slide) | {"per_pixel": write_appendix(put, others)}
    if sparse:
        record["kind"] = sparse.as_json()
    if gaps:
        warn(
            f"Other programs cannot use NaN or infinite intensities, so {gaps:,} in {path.name} "
            f"were {'left out' if shared is None else 'written as 0'}. Save as Zarr to keep them."
        )
    if unsorted:
        warn(f"Other programs need rising m/z in imzML, so the points in {path.name} were sorted.")
    layout = layout.with_lengths(np.concatenate(lengths) if lengths else None)
    mode = term("processed" if shared is None else "continuous")
    storage = mode, term("uuid", f"{{{identity}}}"), term("sha1", digest.hexdigest())
    with path.open("w", encoding="ascii", errors="xmlcharrefreplace", newline="\n") as xml:
        xml.write(_header(slide, mixed, record, storage, mz_type, value_type))
        xml.writelines(_spectra(slide, mixed, layout, mz_type.itemsize, value_type.itemsize))
        xml.write("</spectrumList>\n</run>\n</mzML>\n")


def _without_negative_places(slide: Dataset, name: str) -> Dataset:
    lowest = slide.coordinates.min(axis=0)
    if not (shifts := np.where(lowest < 0, 1 - lowest, 0)).any():
        return slide
    moved = " and ".join(f"{side} by {n}" for side, n in zip("xyz", shifts, strict=True) if n)
    warn(f"imzML has no negative coordinates, so those in {name} were shifted: {moved}.")
    return replace(slide, coordinates=slide.coordinates + shifts)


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
    yield from acquisition.terms_in(slide.metadata, "scanSettings")


def _scan_windows(metadata: dict[str, Any]) -> str:
    window = metadata.get("scan_window")
    if not isinstance(window, list | tuple) or len(window) != 2:
        return ""
    low, high = term("window_low", window[0], _MZ_UNIT), term("window_high", window[1], _MZ_UNIT)
    return listed("scanWindowList", element("scanWindow", low, high))


def _level_terms(level: int) -> list[str]:
    return [term("msn" if level > 1 else "ms1"), term("level", level)]


def _own_terms(sign: int, level: int) -> str:
    """For one spectrum of a mixed slide; 0 stands for what its group says."""
    lines = [term(name) for name, value in SIGNS.items() if value == sign]
    return "".join(f"\n{line}" for line in lines + (_level_terms(level) if level else []))


def _instrument(metadata: dict[str, Any]) -> str:
    name, accession = metadata.get("instrument", ""), str(metadata.get("instrument_accession"))
    return (
        param(accession, name)
        if name and re.fullmatch(r"MS:\d{7}", accession)
        else term("model", name)
    )


def _processing(record: dict[str, Any]) -> Iterator[str]:
    methods = [
        [term(step)]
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
        users = [param("", key, value) for key, value in shown.items()]
        methods.append([param(*class_of(entry).term), *users])
    own = param("", terms.OWN_RECORD, json.dumps(record))
    for order, children in enumerate([*methods, [term("conversion"), own]], 1):
        yield element(f'processingMethod order="{order}" softwareRef="massflow"', *children)


def _header(
    slide: Dataset,
    mixed: Values,
    record: dict[str, Any],
    storage: tuple[str, ...],
    mz_type: np.dtype[Any],
    value_type: np.dtype[Any],
) -> str:
    metadata = slide.metadata
    level = metadata[LEVEL] if isinstance(metadata.get(LEVEL), int) else 1
    levels = np.unique(mixed.get(LEVEL, level)).tolist()
    shape = term("centroid" if slide.kind.centroids else "profile")
    content = *dict.fromkeys(_level_terms(each)[0] for each in levels), shape
    common = [shape] if LEVEL in mixed else [*_level_terms(level), shape]
    instrument = _instrument(metadata), *acquisition.terms_in(metadata, "instrumentConfiguration")
    polarity = term(sign) if (sign := str(metadata.get(POLARITY)).lower()) in SIGNS else ""
    raw_unit = record["metadata"].get(RAW_UNIT)
    note = param("", "raw intensity unit", raw_unit) if raw_unit else ""
    unit = _OTHER_UNIT if raw_unit or {"normalize", "apply"} & {*slide.steps_so_far} else _COUNTS
    parts = [
        '<?xml version="1.0" encoding="ISO-8859-1"?>',
        '<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1">',
        listed(
            "cvList",
            *(f'<cv id="{i}" fullName="{n}" URI="{u}"/>' for i, (n, u) in _VOCABULARIES.items()),
        ),
        element("fileDescription", element("fileContent", *content, *storage, note)),
        listed(
            "referenceableParamGroupList",
            element('referenceableParamGroup id="spectrum"', *common, polarity),
            _array_group("mzArray", "mz", mz_type, _MZ_UNIT),
            _array_group("intensityArray", "intensity", value_type, unit),
        ),
        acquisition.sample_list(metadata),
        listed(
            "softwareList",
            element(
                f'software id="massflow" version="{__version__}"', term("software", "massflow")
            ),
        ),
        listed("scanSettingsList", element('scanSettings id="settings"', *_scan_settings(slide))),
        listed(
            "instrumentConfigurationList",
            element(
                'instrumentConfiguration id="instrument"',
                *instrument,
                acquisition.component_list(metadata),
            ),
        ),
        listed(
            "dataProcessingList",
            element('dataProcessing id="processing"', *_processing(record)),
        ),
        '<run id="run" defaultInstrumentConfigurationRef="instrument">',
        f'<spectrumList count="{len(slide)}" defaultDataProcessingRef="processing">\n',
    ]
    return "\n".join(filter(None, parts))


def _spectra(
    slide: Dataset, mixed: Values, layout: Layout, mz_size: int, value_size: int
) -> Iterator[str]:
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
    template = element(
        'spectrum id="spectrum={0}" index="{0}" defaultArrayLength="0"',
        '<referenceableParamGroupRef ref="spectrum"/>{9}',
        element('scanList count="1"', term("uncombined"), scan),
        listed(
            "binaryDataArrayList",
            array("mzArray", "{5}", "{6}"),
            array("intensityArray", "{7}", "{8}"),
        ),
    )
    columns = [np.arange(len(slide)), *slide.coordinates.T, lengths]
    columns += [mz_at, lengths * mz_size, values_at, lengths * value_size]
    columns += [mixed.get(key, np.zeros(len(slide), np.int8)) for key in (POLARITY, LEVEL)]
    own_terms = functools.cache(_own_terms)
    for start, stop in layout.spans(4096):
        for *row, sign, level in zip(*(c[start:stop].tolist() for c in columns), strict=True):
            yield template.format(*row, own_terms(sign, level)) + "\n"
