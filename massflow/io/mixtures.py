"""Files whose spectra are not all alike: selecting among them, and warning of the rest.

A reader only sets the columns that ``core/mixtures.py`` names in ``source.per_pixel``. Where all
spectra agree, the polarity and MS level move into the metadata. Where they do not, the columns stay
with the pixels, so every writer stores them and the output can be selected from in turn.
"""

import operator

import numpy as np

from ..core.block import Array
from ..core.dataset import Dataset
from ..core.mixtures import (
    FUNCTION,
    HIGH,
    LEVEL,
    LOW,
    POLARITY,
    SIGN_NAMES,
    SIGNS,
    TYPE,
    census,
    crops_of,
    mixtures_in,
    words,
)
from ..core.naming import with_names_of
from ..core.selection import Selection
from ..core.spectrum_type import settled_type
from ..errors import FormatError, suggestion, warn

_FURTHER = (FUNCTION, LOW, HIGH, TYPE)


def checked_filters(polarity: str | None, ms_level: int | None) -> dict[str, int]:
    filters = {}
    if polarity is not None:
        if (name := str(polarity).lower()) not in SIGNS:
            raise ValueError(f"Unknown polarity {polarity!r}. {suggestion(polarity, SIGNS)}")
        filters[POLARITY] = SIGNS[name]
    if ms_level is not None:
        if operator.index(ms_level) < 1:
            raise ValueError(f"ms_level must be at least 1, not {ms_level}.")
        filters[LEVEL] = int(ms_level)
    return filters


def _columns(slide: Dataset) -> dict[str, Array]:
    """The polarity and MS level of each pixel, from the metadata where a pixel states none."""
    given, unknown = slide.source.per_pixel, np.zeros(len(slide), np.int8)
    signs, levels = np.sign(given.get(POLARITY, unknown)), given.get(LEVEL, unknown)
    if not ((signs > 0).any() and (signs < 0).any()):
        stated = SIGNS.get(str(slide.metadata.get(POLARITY)), 0)
        signs = unknown + (int(signs.max() or signs.min()) or stated)
    level = slide.metadata.get(LEVEL)
    levels = np.where(levels > 0, levels, np.int64(level if isinstance(level, int) else 1))
    return {POLARITY: signs.astype(np.int8), LEVEL: levels.astype(np.int64)}


def selected(slide: Dataset, filters: dict[str, int], name: str, typed: bool) -> Dataset:
    """The spectra that pass the filters. ``typed`` says that the user has stated their type."""
    if not filters and not {POLARITY, LEVEL, *_FURTHER} & slide.source.per_pixel.keys():
        return slide
    columns, pixels = _columns(slide), np.arange(len(slide))
    for key, value in filters.items():
        if not (fits := columns[key][pixels] == value).any():
            wanted = " and ".join(words(*pair) for pair in filters.items())
            raise FormatError(
                f"{name} has no spectrum {wanted}: there are {census(key, columns[key][pixels])}. "
                f"Change or leave out --{key.replace('_', '-')}."
            )
        pixels = pixels[fits]

    metadata, mixed = with_names_of(slide.metadata, pixels, len(slide)), {}
    for key, whole in columns.items():
        column = whole[pixels]
        metadata.pop(key, None)
        if column.min() < column.max():
            mixed[key] = column
        elif key == POLARITY and column[0]:
            metadata[key] = SIGN_NAMES[int(column[0])]
        elif key == LEVEL and column[0] > 1:
            metadata[key] = int(column[0])

    source = before = slide.source
    others = {k: values[pixels] for k, values in before.per_pixel.items() if k not in columns}
    further = {key: others.pop(key) for key in _FURTHER if key in others}
    if typed:
        further.pop(TYPE, None)
    for what, remedy in (mixtures := mixtures_in(mixed | further, crops_of(slide))):
        warn(f"{name} mixes {what}, which cannot share a mean, image or table. {remedy}")
    if mixtures:
        mixed |= {key: column for key, column in further.items() if column.any()}
    part = len(pixels) < len(slide)
    if part or mixed:
        source = before.only(pixels) or Selection(before, pixels)
        source.kind, source.selection, source.stamp = before.kind, before.selection, before.stamp
    source.per_pixel = others | mixed
    if part:
        source.selection += repr(filters)
    if part and not slide.history:  # the type is judged again: MS/MS may be centroids
        source.kind, label = None, metadata.pop("spectrum_type", None)
        same_level = columns[LEVEL][0] == columns[LEVEL][pixels[0]]
        if found := settled_type(source, label if same_level else None):
            metadata["spectrum_type"] = found
    return Dataset.of(source, slide.coordinates[pixels], metadata, slide.history)
