"""A folder of text or mzML spectra as one slide, which is how MALDI plates are exported."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from ..core import limits
from ..core.block import Array, Block, offsets_of
from ..core.dataset import Dataset
from ..core.grid import cube_coordinates
from ..core.layout import Layout
from ..core.memory_source import MemorySource
from ..core.mixtures import FUNCTION, HIGH, LEVEL, LOW, POLARITY, SIGNS, TYPE, TYPE_CODES
from ..core.naming import COLUMN_NAMES, FILE_NAMES, SPOT_NAMES, axis_name
from ..core.source import Source
from ..core.spectrum_type import classify, is_even, settled_type
from ..core.stamp import Stamp
from ..core.units import listing
from ..errors import FormatError, held_warnings, warn
from .charset import charset_of
from .formats import MZML, TEXT, format_by_name
from .hints import Hints
from .mzml.parser import raster_position

_NUMBERS = re.compile(r"""[\d\s.,;|"'eE+-]+""")
_LOOKED_AT = 2**16  # bytes
_HELD_BYTES = 2**27
_MOST_NAMED = 5
_MASS = re.compile(r"m\W?z|mass|\b(da|daltons?|amu)\b")  # headings that all mean m/z


def _natural(path: Path) -> tuple[list[int | str], str]:
    """A sort key by which A2 comes before A10."""
    parts = re.split(r"([0-9]+)", path.name.lower())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path.name


def _listed(folder: Path) -> list[Path]:
    """Its text and mzML files, without hidden ones and the lock files of office programs."""
    shown = (path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    found = (path for path in shown if format_by_name(path) in (TEXT, MZML) and not path.is_dir())
    return sorted(found, key=_natural)


def _is_prose(path: Path) -> bool:
    """Whether most lines hold words, as in notes and sample sheets."""
    with path.open("rb") as file:
        start = file.read(_LOOKED_AT)
    lines = start.decode(charset_of(start), "replace").splitlines()
    numeric = [bool(_NUMBERS.fullmatch(line)) for line in lines if line.strip()]
    return 2 * sum(numeric) < len(numeric) or not numeric


def _opened(path: Path, hints: Hints) -> Dataset:
    if format_by_name(path) is TEXT:
        return TEXT.module.read(path, hints)
    if hints.given:
        raise FormatError(f"--{hints.given[0]} does not apply to {path.name}, which is mzML.")
    return MZML.module.read_as_labelled(path)


@dataclass
class _OpenedFiles:
    """Keeps opened files while they fit, since parsing text is slow. It is not pickled."""

    sources: dict[int, Source] = field(default_factory=dict)
    size: int = 0

    def offer(self, number: int, source: Source) -> None:
        layout = source.layout
        size = 0 if layout.mz is None else layout.mz.nbytes
        if isinstance(source, MemorySource):
            size += layout.total_points * layout.point_bytes
        if self.size + size <= _HELD_BYTES:
            self.sources[number], self.size = source, self.size + size

    def __reduce__(self) -> tuple[Any, ...]:
        return _OpenedFiles, ()


class FolderSource(Source):
    """The spectra of many files, one after the other. ``add`` each file, then ``finish``."""

    def __init__(self, folder: Path, hints: Hints) -> None:
        self.files, self.selection, self._hints = (folder,), hints.selection(), hints
        self._stamps, self._held = list[Stamp](), _OpenedFiles()
        self._layouts = list[Layout]()  # without their axes, which could fill the memory
        self._shared: Any = None

    def add(self, stamp: Stamp, source: Source) -> None:
        layout = source.layout
        if not self._stamps:
            self._shared = layout.mz
        elif layout.mz is None or not np.array_equal(layout.mz, self._shared):
            self._shared = None
        bare = replace(layout, mz=None, lengths=layout.lengths_of(), own_mz_dtype=layout.mz_dtype)
        self._layouts.append(bare)
        self._held.offer(len(self._stamps), source)
        self._stamps.append(stamp)

    def finish(self) -> None:
        layouts, self._layouts = self._layouts, []
        self._starts = offsets_of(np.array([layout.pixels for layout in layouts]))
        lengths = np.concatenate([layout.lengths for layout in layouts]).astype(np.int32)
        dtype = np.result_type(*{layout.dtype for layout in layouts})
        self.layout = Layout(len(lengths), int(lengths.max()), dtype, self._shared)
        if self._shared is None:
            mz_dtype = np.result_type(*{layout.mz_dtype for layout in layouts})
            self.layout = replace(self.layout, lengths=lengths, own_mz_dtype=mz_dtype)

    def _member(self, number: int) -> Source:
        if (source := self._held.sources.get(number)) is None:
            with self._stamps[number].holding(), held_warnings():  # they were shown before
                source = _opened(cast(Path, self._stamps[number].path), self._hints).source
            self._held.offer(number, source)
        return source

    def read(self, start: int, stop: int) -> Block:
        starts, layout, blocks = self._starts, self.layout, []
        for number in range(starts.searchsorted(start, "right") - 1, starts.searchsorted(stop)):
            first, end = starts[number : number + 2].tolist()
            block = self._member(number).read(max(start - first, 0), min(stop, end) - first)
            mz = layout.mz
            if layout.own_axes:
                mz = block.point_mz.astype(layout.mz_dtype, copy=False)
            values = block.values.astype(layout.dtype, copy=False)
            blocks.append(Block(values, block.offsets, mz, layout.own_axes))
        return replace(Block.join(blocks), per_pixel=self.stored_values(start, stop))


class _File(NamedTuple):
    name: str
    coordinates: Array
    metadata: dict[str, Any]
    per_pixel: dict[str, Array]


def read(folder: Path, hints: Hints) -> Dataset:
    if outside := hints.outside_axis():  # read once, and never taken for a spectrum
        hints = replace(hints, mz=outside[0])
    source, files = FolderSource(folder, hints), list[_File]()
    source.files += outside[1] if outside else ()
    files_by_warning, left_out = defaultdict[str, list[str]](list), []
    for path in _listed(folder):
        if path in source.files:
            continue
        stamp = Stamp.of(path)
        with held_warnings() as messages:
            slide = _text(path, hints) if format_by_name(path) is TEXT else _opened(path, hints)
        if slide is None:
            left_out.append(path.name)
            continue
        for message in messages:
            files_by_warning[message.replace(path.name, "\0")].append(path.name)
        source.add(stamp, slide.source)
        files.append(_File(path.name, slide.coordinates, slide.metadata, _kinds(slide)))
    if not files:
        raise FormatError(
            f"{folder} is not a finished Zarr store, and has no text or mzML spectra in it. "
            "Give a slide's file or the folder of the spectra, or finish its job."
        )
    if left_out:
        warn(f"{folder.name}: left out for holding no spectrum: {listing(left_out, _MOST_NAMED)}.")
    for message, names in files_by_warning.items():
        others = f" The same goes for {listing(names[1:], _MOST_NAMED)}." if names[1:] else ""
        warn(message.replace("\0", names[0]) + others)
    source.finish()
    limits.require_size(folder.name, source.layout.pixels, source.layout.points)
    source.per_pixel = {
        key: np.concatenate([file.per_pixel[key] for file in files]) for key in files[0].per_pixel
    }
    metadata: dict[str, Any] = _agreed(files, folder.name) | _names(files)
    if name := settled_type(source, metadata.pop("spectrum_type", None)):
        metadata["spectrum_type"] = name
    return Dataset.of(source, _coordinates(files), metadata)


def _text(path: Path, hints: Hints) -> Dataset | None:
    """Opens a text file, or gives None for notes and sample sheets. A damaged spectrum raises."""
    try:
        slide = _opened(path, hints)
    except FormatError:
        if _is_prose(path):
            return None
        raise
    mz = slide.layout.mz
    no_axis = mz is not None and np.array_equal(mz, np.arange(len(mz)))
    return None if no_axis and _is_prose(path) else slide


def _kinds(slide: Dataset) -> dict[str, Array]:
    """The polarity, MS level, scan and type of each spectrum, or else those of its file."""
    given, unknown = slide.source.per_pixel, np.zeros(len(slide), np.int64)
    columns = {key: given.get(key, unknown) for key in (POLARITY, LEVEL, FUNCTION, LOW, HIGH, TYPE)}
    stated = SIGNS.get(str(slide.metadata.get(POLARITY)), 0)
    columns[POLARITY] = np.where(columns[POLARITY] == 0, stated, columns[POLARITY])
    if TYPE not in given:
        columns[TYPE] = unknown + _plain_type(slide)
    return columns


def _plain_type(slide: Dataset) -> int:
    """The type of a text file, which has no label, or 0 if its spectra leave any doubt.

    Only a whole curve counts as a profile: without their zeros, faint ones look like centroids.
    """
    kind, even = classify(slide.source), is_even(slide.source)
    if kind.centroids:
        return 0 if even or kind.doubtful else TYPE_CODES["centroid"]
    return TYPE_CODES["profile"] if even and kind.name else 0


def _agreed(files: list[_File], name: str) -> dict[str, Any]:
    """The metadata on which all files agree, and the earlier processing that any of them lists."""
    first, *others = (file.metadata for file in files)
    agreed = {k: v for k, v in first.items() if all(other.get(k) == v for other in others)}
    steps = [step for file in files for step in file.metadata.get("earlier_processing", ())]
    if steps:
        agreed["earlier_processing"] = list(dict.fromkeys(steps))
    headings = [(axis_name(file.metadata).lower(), file.name) for file in reversed(files)]
    axes = {"m/z" if _MASS.search(heading) else heading: file for heading, file in headings}
    if len(axes) > 1:
        found = listing([f"{axis} in {file}" for axis, file in reversed(axes.items())], _MOST_NAMED)
        raise FormatError(
            f"The files in {name} have different axes ({found}), so they are no one slide. "
            "Move out those that are no spectra, or give the axis the same heading in all."
        )
    if "m/z" not in axes:
        agreed["axis_name"] = first["axis_name"]
    return {key: value for key, value in agreed.items() if key not in (COLUMN_NAMES, SPOT_NAMES)}


def _names(files: list[_File]) -> dict[str, list[str]]:
    """The file, the spot and a column heading for each pixel."""
    names = defaultdict[str, list[str]](list)
    for file in files:
        count, spots = len(file.coordinates), file.metadata.get(SPOT_NAMES)
        within = spots or file.metadata.get(COLUMN_NAMES) or range(1, count + 1)
        names[FILE_NAMES] += [file.name] * count
        names[COLUMN_NAMES] += [f"{file.name} {n}" for n in within] if count > 1 else [file.name]
        names[SPOT_NAMES] += spots or [""] * count
    return {key: column for key, column in names.items() if any(column)}


def _coordinates(files: list[_File]) -> Array:
    """The files' own positions if no two spectra share one, and else one row."""
    stated = np.concatenate([file.coordinates for file in files])
    named = [raster_position(file.name) for file in files]
    for places in (stated, *([np.array(named)] if all(named) else [])):
        if len(np.unique(places, axis=0)) == len(stated):
            return places
    return cube_coordinates((len(stated),))
