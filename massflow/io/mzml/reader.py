"""Opening an mzML file."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from ...core import limits
from ...core.block import Array
from ...core.dataset import Dataset
from ...core.grid import cube_coordinates
from ...core.naming import SPOT_NAMES
from ...core.spectrum_type import settled_type
from ...core.stamp import Stamp
from ...errors import FormatError, warn
from ..hints import Hints
from ..imzml import header
from ..imzml.parser import MS_LEVEL, ROW, SIGN
from ..mixtures import LEVEL, POLARITY
from .content import content_of
from .parser import NOWHERE, Parser
from .scans import check_scan_windows, pixels_among
from .source import MzmlSource


def read(path: Path, hints: Hints) -> Dataset:
    slide = unjudged(path)
    if name := settled_type(slide.source, slide.metadata.pop("spectrum_type", None)):
        slide.metadata["spectrum_type"] = name
    return slide


def unjudged(path: Path) -> Dataset:
    """Its spectrum type is only the file's label."""
    stamp, content, parser = Stamp.of(path), content_of(path), Parser(path.name)
    parser.scan(content)
    rows = np.frombuffer(parser.rows, np.int64).reshape(-1, ROW)
    if not len(rows):
        raise FormatError(f"{path.name} holds no mass spectra. Export it again with its spectra.")
    rows = rows[kept := pixels_among(rows, np.array(parser.functions), path.name)]
    check_scan_windows(parser, rows)
    arrays = rows[:, 3:SIGN].reshape(-1, 2, 4).copy()
    source = MzmlSource(content, stamp, list(parser.packings), arrays, np.array(parser.axes)[kept])
    source.per_pixel = {POLARITY: rows[:, SIGN].copy(), LEVEL: rows[:, MS_LEVEL].copy()}
    for which, count in parser.left_out.items():
        warn(f"{path.name}: {count:,} spectra {which} are left out.")
    if parser.extra_arrays:
        names = ", ".join(sorted(parser.extra_arrays))
        warn(f"{path.name} has an extra array ({names}), which is not carried over.")
    metadata = header.describe(parser, rows, {})[0] | _label(parser)
    if (coordinates := _positions(rows, path.name)) is None:
        coordinates = cube_coordinates((len(rows),))
        if all(spots := list(itertools.compress(parser.spots, kept))):
            metadata[SPOT_NAMES] = spots
    return Dataset.of(source, coordinates, metadata)


def _label(parser: Parser) -> dict[str, Any]:
    """That of the first spectrum's MS level."""
    if any(len(labels) > 1 for labels in parser.labels.values()):
        warn(
            f"{parser.name} has both profiles and centroids at one MS level, but a slide is of one "
            "type, so all are treated alike. Export them apart."
        )
    labels = next(iter(parser.labels.values()))
    return {"spectrum_type": min(labels)} if len(labels) == 1 else {}


def _positions(rows: Array, name: str) -> Array | None:
    if missing := np.count_nonzero(rows[:, 0] == NOWHERE):
        if missing < len(rows):
            warn(f"{name}: {missing:,} spectra have no position, so all are put in one row.")
        return None
    if np.abs(rows[:, :3]).max() > limits.COORDINATE:
        raise FormatError(f"{name} has a position past the limit of ±{limits.COORDINATE:,}.")
    if repeats := len(rows) - len(np.unique(rows[:, [0, 1, 2, SIGN, MS_LEVEL]], axis=0)):
        warn(f"{name}: {repeats:,} spectra repeat a position. Images show the last at each.")
    return rows[:, :3]
