"""Opening a run, which is stored scan by scan, as traces along time."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...core import limits
from ...core.block import Array, Block, offsets_of, spans_of
from ...core.dataset import Dataset
from ...core.kind import PROFILE
from ...core.layout import Layout
from ...core.source import Source
from ...errors import FormatError, warn
from ..hints import Hints
from ..record import checked_record
from . import netcdf, remainder
from .netcdf import AGAIN, Contents, text_of
from .remainder import INTENSITIES, MASSES, ORDINATE
from .values import SCAN_TIMES, chromatogram_times, scaled, scan_times, vector

_DESCRIPTIONS = {"title": "experiment_title", "sample": "sample_name", "detector": "detector_name"}


class TraceSource(Source):
    """Holds the run as a sparse matrix in memory, since every trace needs every scan."""

    def __init__(self, path: Path, traces: Any, times: Array) -> None:
        with np.errstate(over="ignore"):
            narrow = np.array_equal(traces.data.astype(np.float32), traces.data, equal_nan=True)
        self._traces = traces.astype(np.float32) if narrow else traces
        self.layout = Layout(traces.shape[0], len(times), self._traces.dtype, times)
        self.files, self.kind = (path,), PROFILE

    def read(self, start: int, stop: int) -> Block:
        return Block.dense(self._traces[start:stop].toarray(), self.layout.mz)


def read(path: Path, hints: Hints) -> Dataset:
    with path.open("rb") as file:
        contents = netcdf.load(file, name := path.name)
    record = _own_record(contents, name)
    if MASSES in contents.variables and _has_masses(contents):
        times = scan_times(contents, name)
        masses, traces = _mass_traces(contents, len(times), record.get("masses", []), name)
    else:
        times, signal = _chromatogram(contents, name)
        masses, traces = np.ones(1, int), sparse.csr_array(signal[None])
    limits.require_size(name, len(masses) if len(times) else 0, len(times))
    _check_times(times, name)
    metadata = record.get("metadata", {}) | _described(contents)
    coordinates = np.column_stack([masses, np.ones_like(masses)])
    source = TraceSource(path, traces, times)
    return Dataset.of(source, coordinates, metadata, record.get("history"))


def _has_masses(contents: Contents) -> bool:
    """False for an export of the total ion current alone, which may still declare masses."""
    ours = remainder.RECORD in contents.attributes
    return bool(contents.variables[MASSES].data.size) or ours or _counts_points(contents)


def _counts_points(contents: Contents) -> bool:
    counts = contents.variables.get("point_count")
    return counts is not None and bool(counts.data.any())


def _own_record(contents: Contents, name: str) -> dict[str, Any]:
    if not (text := text_of(contents.attributes, remainder.RECORD)):
        return {}
    try:
        record = json.loads(text)
        record["masses"] = np.array(record.get("masses", []), np.int32).reshape(-1)
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        record = None
    checked_record(record, name)
    return dict(record)


def _described(contents: Contents) -> dict[str, Any]:
    found = {key: text_of(contents.attributes, name) for key, name in _DESCRIPTIONS.items()}
    polarity = text_of(contents.attributes, "test_ionization_polarity").lower()
    found["polarity"] = next((sign for sign in ("positive", "negative") if sign in polarity), "")
    fixed = {"axis_name": "time (s)", "spectrum_type": "profile"}
    known = {key: text for key, text in found.items() if text}
    return known | fixed | {remainder.KEY: remainder.packed(contents)}


def _check_times(times: Array, name: str) -> None:
    if not (finite := np.isfinite(times)).all():
        raise FormatError(f"{name}: scan {finite.argmin()} has no time. {AGAIN}")
    if len(falls := np.flatnonzero(np.diff(times) < 0)):
        at = falls[0] + 1
        raise FormatError(
            f"{name}: the time runs backwards at scan {at}, from {times[at - 1]:g} to "
            f"{times[at]:g} s. {AGAIN}"
        )
    if len(times) > 1 and times[0] == times[-1]:
        raise FormatError(f"{name}: all scans have the time {times[0]:g}. {AGAIN}")


def _require_alike(name: str, **lengths: int) -> None:
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{key} has {length:,}" for key, length in lengths.items())
        raise FormatError(f"{name} is inconsistent: {listed} values. {AGAIN}")


def _chromatogram(contents: Contents, name: str) -> tuple[Array, Array]:
    if ORDINATE in contents.variables:
        key, times = ORDINATE, chromatogram_times(contents, name)
    elif "total_intensity" in contents.variables and not _counts_points(contents):
        key, times = "total_intensity", scan_times(contents, name)
    else:
        raise FormatError(
            f"{name} is netCDF, but has neither the {MASSES} of an ANDI-MS run nor the "
            f"{ORDINATE} of a chromatogram. Export the run as ANDI (AIA)."
        )
    signal = scaled(contents, key, name)
    _require_alike(name, **{"the time": len(times), key: len(signal)})
    return times, signal


def _spans(
    contents: Contents, scans: int, mz: Array, values: Array, name: str
) -> tuple[Array, Array]:
    """Where each scan starts, and how many points it has."""
    starts, counts = (vector(contents, key, name).data for key in ("scan_index", "point_count"))
    _require_alike(name, **{SCAN_TIMES: scans}, scan_index=len(starts), point_count=len(counts))
    with np.errstate(invalid="ignore"):
        starts, counts = starts.astype(np.int64), counts.astype(np.int64)
    try:
        return _as_counted(contents, starts.copy(), counts, values, name)
    except FormatError:
        if _flags(contents) or not _are_sorted_scans(starts, mz):
            raise
    indexed = np.diff(starts, append=len(mz))
    warn(
        f"{name}: point_count does not fit scan_index in {np.sum(indexed != counts):,} of "
        f"{scans:,} scans, so they are read by scan_index. Check the run against its export."
    )
    return starts, indexed


def _are_sorted_scans(starts: Array, mz: Array) -> bool:
    """Whether these starts divide the points into scans that are each sorted by mass."""
    counts = np.diff(starts, append=len(mz))
    if not len(starts) or starts[0] or (counts < 0).any():
        return False
    scan = np.repeat(np.arange(len(starts)), counts)
    steps = np.where(np.diff(scan) == 0, np.diff(mz.astype(float)), 0)
    return not len(np.intersect1d(scan[1:][steps > 0], scan[1:][steps < 0]))


def _as_counted(
    contents: Contents, starts: Array, counts: Array, values: Array, name: str
) -> tuple[Array, Array]:
    """The starts and counts of the scans by ``point_count``. Raises if they do not fit."""
    points = len(values)
    starts[counts == 0] = 0  # writers leave anything there
    if len(bad := np.flatnonzero((counts < 0) | (starts < 0) | (starts + counts > points))):
        at = bad[0]
        raise FormatError(
            f"{name} is inconsistent: scan {at} has a point_count of {counts[at]:,} from "
            f"scan_index {starts[at]:,}, but there are {points:,} points. {AGAIN}"
        )
    order = np.flatnonzero(counts)[np.argsort(starts[counts > 0], kind="stable")]
    if len(bad := np.flatnonzero((starts + counts)[order[:-1]] > starts[order[1:]])):
        raise FormatError(
            f"{name} is inconsistent: by scan_index and point_count, scans {order[bad[0]]} and "
            f"{order[bad[0] + 1]} overlap. {AGAIN}"
        )
    signal = offsets_of(values > 0)
    if (unused := signal[-1] - (signal[starts + counts] - signal[starts]).sum()) > _flags(contents):
        raise FormatError(
            f"{name} is inconsistent: by scan_index and point_count, {unused:,} points belong "
            f"to no scan. {AGAIN}"
        )
    return starts, counts


def _flags(contents: Contents) -> int:
    """How many points are flags, which may follow a scan's points and belong to no scan."""
    flags = contents.variables.get("flag_count")
    return int(np.maximum(flags.data, 0).sum()) if flags and flags.data.dtype.kind == "i" else 0


def _mass_traces(contents: Contents, scans: int, listed: Any, name: str) -> tuple[Array, Any]:
    """The nominal masses and a trace for each. Those ``listed`` are kept even if empty."""
    mz, values = scaled(contents, MASSES, name), scaled(contents, INTENSITIES, name)
    _require_alike(name, **{MASSES: len(mz), INTENSITIES: len(values)})
    starts, counts = _spans(contents, scans, mz, values, name)
    scan = np.repeat(np.arange(scans), counts)
    at = spans_of(starts, counts)
    mz, values = mz[at], values[at]
    checks = {"mass": (mz >= 0) & (mz < limits.COORDINATE), "intensity": np.isfinite(values)}
    for what, valid in checks.items():
        if not valid.all():
            raise FormatError(
                f"{name}: scan {scan[valid.argmin()]} has a missing or impossible {what}. {AGAIN}"
            )
    # Halves round up, also where a scale factor has left one slightly too small.
    nominal = np.floor(mz + (0.5 + 1e-9)).astype(np.int64)
    masses = np.union1d(nominal, np.asarray(listed, np.int64))
    places = masses.searchsorted(nominal), scan
    return masses, sparse.csr_array((values, places), shape=(len(masses), scans))
