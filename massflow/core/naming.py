"""What the axis and the pixels of a slide are called."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .block import Array

# Keys of the metadata, each with one name for each pixel.
FILE_NAMES, SPOT_NAMES, COLUMN_NAMES = "file_names", "spot_names", "column_names"
MEASURED_AREAS = "_measured_areas"  # likewise: the instrument's number for each pixel's area
# The names of an m/z axis, as ``plain_name`` gives them.
AXIS = r"(common|global|c)?(mzs?|moverz|mass(es)?|masstocharge)(axis|array|values?|list|vector)?"


def plain_name(name: object) -> str:
    """In lower case and with only its letters and digits, so that spellings of it compare equal."""
    return re.sub("[^a-z0-9]", "", str(name).lower())


def names_the_axis(name: object) -> bool:
    return bool(re.fullmatch(AXIS, plain_name(name)))


def axis_name(metadata: Mapping[str, Any] | None) -> str:
    """What the axis measures: m/z, unless the file says otherwise."""
    return " ".join(str((metadata or {}).get("axis_name") or "m/z").split())


def pixel_names(metadata: Mapping[str, Any], pixels: int) -> dict[str, list[str]]:
    """The file and the spot of each pixel, where they are known, under their headings."""
    lists = {"file": metadata.get(FILE_NAMES), "spot": metadata.get(SPOT_NAMES)}
    return {
        heading: list(map(str, names))
        for heading, names in lists.items()
        if isinstance(names, list) and len(names) == pixels
    }


def measured_areas(metadata: Mapping[str, Any], pixels: int) -> Array | None:
    """A number for each pixel, which those of one measured area share; None if it is not known."""
    if isinstance(numbers := metadata.get(MEASURED_AREAS), list) and len(numbers) == pixels:
        return np.unique_inverse(numbers).inverse_indices
    return None


def with_names_of(metadata: Mapping[str, Any], chosen: Array, of: int) -> dict[str, Any]:
    """The metadata of some of a slide's pixels."""
    kept = dict(metadata)
    for key in (FILE_NAMES, SPOT_NAMES, COLUMN_NAMES, MEASURED_AREAS):
        if isinstance(names := kept.get(key), list) and len(names) == of:
            kept[key] = [names[pixel] for pixel in chosen.tolist()]
    return kept
