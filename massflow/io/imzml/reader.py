"""Opening an imzML pair."""

import numpy as np

from ...core import limits
from ...core.block import Array
from ...core.dataset import Dataset
from ...core.kind import TYPES, Kind
from ...core.mixtures import LEVEL, POLARITY
from ...core.remote import Location
from ...core.spectrum_type import settled_type
from ...errors import FormatError, warn
from ..hints import Hints
from . import header, terms
from .appendix import read_appendix
from .index import Index
from .parser import MS_LEVEL, SIGN
from .scan import scan
from .source import IbdSource


def partner(path: Location, suffix: str) -> Location:
    """The file of the pair that has this suffix, whatever its letter case."""
    wanted = path.with_suffix(suffix)
    if path.suffix.lower() == suffix.lower():
        return path
    if wanted.exists():
        return wanted
    near = [p for p in path.parent.iterdir() if p.name.lower() == wanted.name.lower()]
    near.sort(key=str)
    same_stem = [p for p in near if p.stem == path.stem]
    return same_stem[0] if same_stem else near[0] if len(near) == 1 else wanted


def _repeats(*columns: Array) -> int:
    """How many spectra equal an earlier one in all of these columns."""
    varying = [column for column in columns if np.ptp(column)] or [columns[0]]
    ordered = np.column_stack(varying)[np.lexsort(varying)]
    return int(np.count_nonzero((ordered[1:] == ordered[:-1]).all(axis=1)))


def read(path: Location, hints: Hints) -> Dataset:
    xml, ibd = partner(path, ".imzML"), partner(path, ".ibd")
    for file in (xml, ibd):
        if not file.is_file():
            raise FileNotFoundError(f"{file} is missing. Put it in the same folder as {path.name}.")
    parser, rows = scan(xml)
    index = Index(xml, ibd, rows, list(parser.codings))
    source = IbdSource(xml, ibd, index.lengths, index.mz, index.intensity)
    coordinates = rows[:, :3]
    if len(far := np.flatnonzero((np.abs(coordinates) > limits.COORDINATE).any(axis=1))):
        raise FormatError(
            f"{xml.name}: pixel {far[0]} lies past the limit of ±{limits.COORDINATE:,}."
        )
    kinds = {POLARITY: rows[:, SIGN], LEVEL: rows[:, MS_LEVEL]}
    repeats, planes = _repeats(*coordinates.T, *kinds.values()), {}
    if repeats and not np.ptp(coordinates[:, 2]):  # sections may be told apart by depth alone
        depths, z = np.unique(header.depths(parser, rows), return_inverse=True)
        left = _repeats(*coordinates.T, *kinds.values(), z)
        if left < repeats and np.isfinite(depths).all():
            coordinates, repeats = np.column_stack([coordinates[:, :2], z + 1]), left
            planes = {"z_depths": depths.tolist()}
    if repeats:
        warn(
            f"{xml.name} has {repeats:,} spectra at duplicate coordinates. "
            "All are kept; images show the last at each place."
        )
    parser.warn_of_extra_arrays()
    header.check_uuid(parser, ibd)
    record = header.own_record(parser)
    metadata, history = header.describe(parser, rows, record)
    appendix = read_appendix(ibd, record.get("per_pixel"), len(rows))
    source.per_pixel = header.scan_windows(parser, rows) | appendix | kinds
    source.kind = Kind.from_json(record.get("kind"))
    stated = terms.by_key(parser.header["fileContent"] + parser.header["spectrum"])
    labels = [name for name in TYPES if name in stated]
    if name := settled_type(source, labels[0] if len(labels) == 1 else None):
        metadata["spectrum_type"] = name
    return Dataset.of(source, coordinates, metadata | planes, history)
