"""Files that mix polarities or MS levels: selecting among their spectra, and warning of the rest.

A reader only sets ``source.per_pixel["polarity"]`` (+1 or -1) and ``["ms_level"]``, with 0 for
unknown. Where all spectra agree, the value moves into the metadata. Where they do not, it stays
with each pixel, so every writer stores it and the output can be selected from in turn.
"""

import operator

import numpy as np

from ..core.block import Array
from ..core.dataset import Dataset
from ..core.naming import with_names_of
from ..core.selection import Selection
from ..core.spectrum_type import settled_type
from ..errors import FormatError, suggestion, warn

POLARITY, LEVEL = "polarity", "ms_level"
SIGNS = {"positive": 1, "negative": -1}
_NAMES = {sign: name for name, sign in SIGNS.items()}


def checked_wishes(polarity: str | None, ms_level: int | None) -> dict[str, int]:
    wishes = {}
    if polarity is not None:
        if (name := str(polarity).lower()) not in SIGNS:
            raise ValueError(f"Unknown polarity {polarity!r}. {suggestion(polarity, SIGNS)}")
        wishes[POLARITY] = SIGNS[name]
    if ms_level is not None:
        if operator.index(ms_level) < 1:
            raise ValueError(f"ms_level must be at least 1, not {ms_level}.")
        wishes[LEVEL] = int(ms_level)
    return wishes


def _columns(slide: Dataset) -> dict[str, Array]:
    """Of every pixel. One that does not say takes after the file."""
    given, unknown = slide.source.per_pixel, np.zeros(len(slide), np.int8)
    signs, levels = np.sign(given.get(POLARITY, unknown)), given.get(LEVEL, unknown)
    if not ((signs > 0).any() and (signs < 0).any()):
        stated = SIGNS.get(str(slide.metadata.get(POLARITY)), 0)
        signs = unknown + (int(signs.max() or signs.min()) or stated)
    level = slide.metadata.get(LEVEL)
    levels = np.where(levels > 0, levels, np.int64(level if isinstance(level, int) else 1))
    return {POLARITY: signs.astype(np.int8), LEVEL: levels.astype(np.int64)}


def _words(key: str, value: int) -> str:
    return f"of MS level {value}" if key == LEVEL else f"of {_NAMES.get(value, 'unknown')} polarity"


def _census(key: str, column: Array) -> str:
    values, counts = np.unique(column, return_counts=True)
    pairs = zip(values[:8].tolist(), counts.tolist(), strict=False)
    return ", ".join(f"{count:,} {_words(key, value)}" for value, count in pairs)


def selected(slide: Dataset, wishes: dict[str, int], name: str) -> Dataset:
    """The spectra that are wished for. Warns if they are still mixed."""
    if not wishes and not {POLARITY, LEVEL} & slide.source.per_pixel.keys():
        return slide
    columns, pixels = _columns(slide), np.arange(len(slide))
    for key, wish in wishes.items():
        if not (fits := columns[key][pixels] == wish).any():
            wanted = " and ".join(_words(*pair) for pair in wishes.items())
            raise FormatError(
                f"{name} has no spectrum {wanted}: there are {_census(key, columns[key][pixels])}. "
                f"Change or leave out --{key.replace('_', '-')}."
            )
        pixels = pixels[fits]

    metadata, mixed = with_names_of(slide.metadata, pixels, len(slide)), {}
    for key, whole in columns.items():
        column = whole[pixels]
        metadata.pop(key, None)
        if column.min() < column.max():
            mixed[key] = column
            warn(
                f"{name} mixes spectra: {_census(key, column)}. Images and means will mix them "
                f"too. Choose with --{key.replace('_', '-')} ({key}= in open_slide)."
            )
        elif key == POLARITY and column[0]:
            metadata[key] = _NAMES[int(column[0])]
        elif key == LEVEL and column[0] > 1:
            metadata[key] = int(column[0])

    source = before = slide.source
    part = len(pixels) < len(slide)
    if part or mixed:
        source = before.only(pixels) or Selection(before, pixels)
        source.kind, source.selection, source.stamp = before.kind, before.selection, before.stamp
    others = {k: values[pixels] for k, values in before.per_pixel.items() if k not in columns}
    source.per_pixel = others | mixed
    if part:
        source.selection += repr(wishes)
    if part and not slide.history:  # fragments are often centroids beside profiles of level 1
        source.kind, label = None, metadata.pop("spectrum_type", None)
        same_level = columns[LEVEL][0] == columns[LEVEL][pixels[0]]
        if found := settled_type(source, label if same_level else None):
            metadata["spectrum_type"] = found
    return Dataset.of(source, slide.coordinates[pixels], metadata, slide.history)
