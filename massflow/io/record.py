"""What our own outputs say about themselves: format version, metadata and history."""

import json
from typing import Any

import numpy as np

from ..core.dataset import Dataset
from ..core.source import unwrap
from ..errors import FormatError

FORMAT_VERSION = 1
ANDI_KEY = "_andi"  # in the metadata of a run that came from ANDI netCDF
RAW_UNIT = "raw_intensity_unit"  # in the metadata, if the input's values were not detector counts
TABLE_MARK = "massflow_table"  # an attribute of the SpatialData stores that we write


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def record_of(slide: Dataset) -> dict[str, Any]:
    """The format version, metadata and history of a slide, made of JSON's types only."""
    record = {
        "format": "massflow",
        "format_version": FORMAT_VERSION,
        "metadata": slide.metadata,
        "history": slide.history,
    }
    return dict(json.loads(json.dumps(record, default=_plain)))


def stored_record(slide: Dataset) -> dict[str, Any]:
    """The record with the kind of spectra, which is hard to detect after steps, and the unit."""
    record = record_of(slide)
    if unit := unwrap(slide.source)[0].unit:
        record["metadata"][RAW_UNIT] = unit
    return record | {"kind": json.loads(json.dumps(slide.kind.as_json()))}


def parsed_json(text: Any) -> Any:
    """The value that a JSON text holds, or None if it is not valid JSON."""
    try:
        return json.loads(text)
    except (TypeError, ValueError, RecursionError):
        return None


def is_record(attributes: Any) -> bool:
    return isinstance(attributes, dict) and attributes.get("format") == "massflow"


def checked_record(record: Any, name: str) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The metadata and history in a record. Raises if it is damaged or of a later version."""
    if is_record(record):
        version, metadata, history = map(record.get, ("format_version", "metadata", "history"))
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise FormatError(
                f"{name} has format version {version}; this massflow reads up to "
                f"{FORMAT_VERSION}. Upgrade massflow-msi."
            )
        steps = isinstance(history, list) and all(
            isinstance(e, dict) and isinstance(e.get("step"), str) for e in history
        )
        if version == FORMAT_VERSION and isinstance(metadata, dict) and steps:
            return metadata, list(record["history"])
    raise FormatError(f"{name} has a damaged record of its metadata and history. Write it again.")
