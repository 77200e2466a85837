"""Opening a Bruker folder."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.dataset import Dataset
from ...core.kind import CENTROIDS, DROPPED, Kind
from ...core.mixtures import LEVEL, POLARITY
from ...core.naming import MEASURED_AREAS
from ...core.spacing import FULLEST, sparse_kind
from ...errors import FormatError, warn
from ..hints import Hints
from .calibration import latest_calibration
from .frames import Frames
from .source import BrukerSource

_KNOTS, _PIXELS = 65, 8
_PASEF = (8, 9, 10)  # the MsMsType of dda-, dia- and prm-PASEF


def read(folder: Path, hints: Hints, stated: str | None) -> Dataset:
    frames = Frames.of(folder.absolute())
    table, centroids = frames.table, _wants_centroids(frames, stated, folder.name)
    if hints.ms_level != 1:
        _refuse_pasef(frames, folder.name)
    calibration, levels = latest_calibration(frames), 1 + (table["msms"] != 0)
    source = BrukerSource(frames, centroids, calibration is not None)
    source.per_pixel = {POLARITY: table["sign"].copy(), LEVEL: levels}
    grid = source.grid  # so that a missing library is reported at once
    source.kind = CENTROIDS if centroids else _profile_kind(source)
    if frames.settings.get("ClosedProperly") == "0":
        warn(f"The acquisition of {folder.name} did not finish, so pixels may be missing.")
    places = np.column_stack([table[side] - table[side].min() + 1 for side in "xy"])
    keys = np.column_stack([places, table["sign"], levels])
    if repeats := len(keys) - len(np.unique(keys, axis=0)):
        warn(f"{folder.name}: {repeats:,} spectra repeat a position. Images show the last at each.")
    metadata: dict[str, Any] = {
        "spectrum_type": source.kind.name,
        "scan_window": [float(grid[0]), float(grid[-1])],
        "instrument": str(frames.settings.get("InstrumentName") or "").strip(),
        "pixel_size": frames.pixel_size(),
        "recalibration": calibration,
        MEASURED_AREAS: table["region"].tolist() if np.ptp(table["region"]) else None,
    }
    return Dataset.of(source, places, {key: value for key, value in metadata.items() if value})


def _refuse_pasef(frames: Frames, name: str) -> None:
    types = frames.table["msms"]
    if count := np.count_nonzero(np.isin(types, _PASEF)):
        surveys = "Read its MS1 frames with --ms-level 1, or export" if 0 in types else "Export"
        raise FormatError(
            f"{name} has {count:,} MS/MS frames that isolate a precursor in each of their mobility "
            "ranges (PASEF). A pixel is summed over mobility, which would mix the fragments of all "
            f"the precursors. {surveys} the spectra of each precursor apart."
        )


def _wants_centroids(frames: Frames, stated: str | None, name: str) -> bool:
    profiles = frames.has_mobility or frames.settings.get("HasProfileSpectra") != "0"
    lines = not frames.has_mobility and frames.settings.get("HasLineSpectra") != "0"
    if stated == "centroid" and not lines:
        raise FormatError(
            f"{name} holds no centroids of whole pixels. Leave out --spectrum-type; "
            "the step pick_peaks makes centroids."
        )
    if stated == "profile" and not profiles:
        raise FormatError(f"{name} was saved without its profiles. Leave out --spectrum-type.")
    return stated == "centroid" or not profiles


def _profile_kind(source: BrukerSource) -> Kind:
    """The kind is a profile without zeros on the digitiser's grid. A sample says how sparse."""
    grid = source.grid
    knots = np.geomspace(grid[0], grid[-1], _KNOTS)
    spacings = np.interp(knots, grid, np.gradient(grid))
    kind = Kind("profile", DROPPED, tuple(knots.tolist()), tuple(spacings.tolist()), bounded=True)
    try:
        sample = source.take(source.sample_pixels(_PIXELS, 2**62))
        # Measure the spacing as for an imzML export, so that both give the same features.
        measured = sparse_kind(source, sample, kind)
    except FormatError:  # a damaged pixel is reported when it is wanted
        return kind
    return measured or replace(kind, sparse=bool(np.median(sample.lengths) <= FULLEST * len(grid)))
