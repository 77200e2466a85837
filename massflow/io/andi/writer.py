"""Writing traces back scan by scan, among the other variables of the file that they came from."""

import json
import re
from pathlib import Path

import numpy as np
from scipy import sparse

from ...core.block import Array
from ...core.dataset import Dataset
from ...core.naming import axis_name
from ...core.per_pixel import BlockStream
from ...errors import FormatError, warn
from ..record import record_of
from . import netcdf, remainder
from .netcdf import Contents, Variable, text_of
from .remainder import INTENSITIES, MASSES, ORDINATE
from .values import (
    DELAY,
    INTERVAL,
    RETENTION,
    SCAN_TIMES,
    chromatogram_times,
    scan_times,
    seconds_in,
)

_TIME = re.compile(r"time|^rt(\b|_)|^(t|min|minutes|s|sec|seconds)\b", re.IGNORECASE)
_MOST_POINTS = 2**31 - 1  # scan_index has 32 bits
_TYPE_NAMES = {"i2": b"Short", "i4": b"Long", "f4": b"Float", "f8": b"Double"}
_NEW_RUN = {
    "dataset_completeness": b"C1+C2",
    "ms_template_revision": b"1.0.1",
    "netcdf_revision": b"2.3.2",
    "experiment_type": b"Centroided Mass Spectrum",
}
_NEW_CHROMATOGRAM = {
    "dataset_completeness": b"C1",
    "aia_template_revision": b"1.0",
    "netcdf_revision": b"2.3.2",
}


def write(path: Path, slide: Dataset, blocks: BlockStream) -> None:
    times, masses = _times(slide, path.name), slide.coordinates[:, 0]
    contents, record = remainder.unpacked(slide.metadata), record_of(slide)
    record["metadata"].pop(remainder.KEY, None)
    if len(slide) == 1 and masses[0] == 1:
        contents = contents or Contents(attributes=dict(_NEW_CHROMATOGRAM))
        (block,) = blocks
        _put_chromatogram(contents, times, block.values, path.name)
    else:
        _require_masses(slide, path.name)
        contents = contents or Contents(attributes=dict(_NEW_RUN))
        _put_times(contents, times, path.name)
        _put_points(contents, masses, blocks, path.name)
        record["masses"] = masses.tolist()
    contents.attributes[remainder.RECORD] = json.dumps(record).encode()
    netcdf.dump(contents, path.open("wb"))


def _refusal(name: str, cause: str) -> FormatError:
    return FormatError(
        f"{name} would be ANDI, which holds one trace over time for each mass, but {cause}. "
        "Save as Zarr, HDF5 or imzML."
    )


def _times(slide: Dataset, name: str) -> Array:
    axis, label = slide.layout.mz, axis_name(slide.metadata)
    if not _TIME.search(label):
        raise _refusal(name, f"this slide's axis is {label}")
    if axis is None:
        raise _refusal(name, "these traces do not share their times")
    if not len(axis) or (np.diff(axis) < 0).any():
        raise _refusal(name, "these times do not rise")
    return axis.astype(float) * seconds_in(label)


def _require_masses(slide: Dataset, name: str) -> None:
    x = slide.coordinates[:, 0]
    numbered = "column_names" in slide.metadata and np.array_equal(x, np.arange(1, len(x) + 1))
    if numbered or x.min() < 0 or len(np.unique(x)) < len(x):
        raise _refusal(name, "the x of these pixels are no masses")


def _put(contents: Contents, key: str, dimension: str, values: Array, usual: str) -> None:
    """Sets a variable, in the type that it had before unless that cannot hold the values."""
    old = contents.variables.get(key) or Variable((dimension,), np.zeros(0, usual))
    for dtype in (old.data.dtype, np.dtype("f4"), np.dtype("f8")):
        with np.errstate(invalid="ignore", over="ignore"):
            data = values.astype(dtype)
        if np.array_equal(data, values, equal_nan=True):
            break
    attributes = dict(old.attributes)
    for name, neutral in (("scale_factor", 1.0), ("add_offset", 0.0)):
        if name in attributes and not np.array_equal(attributes[name], neutral):
            attributes[name] = np.float64(neutral)
    if dtype != old.data.dtype:
        attributes.pop("_FillValue", None)
    contents.dimensions[dimension] = len(values)
    contents.variables[key] = Variable((dimension,), data, attributes)


def _dimension(contents: Contents, key: str, usual: str) -> str:
    return contents.variables[key].dimensions[0] if key in contents.variables else usual


def _drop_along(contents: Contents, dimension: str, rebuilt: set[str], name: str) -> None:
    """Drops the variables that have a value for each time, since the times have changed."""
    variables = contents.variables
    stale = [k for k, v in variables.items() if dimension in v.dimensions and k not in rebuilt]
    for key in stale:
        del variables[key]
    if stale:
        warn(f"{name} has other times than the original, so it lacks {', '.join(stale)}.")


def _put_times(contents: Contents, times: Array, name: str) -> None:
    if SCAN_TIMES in contents.variables and np.array_equal(scan_times(contents, name), times):
        return
    scans = _dimension(contents, SCAN_TIMES, "scan_number")
    _drop_along(contents, scans, {SCAN_TIMES, "scan_index", "point_count", "total_intensity"}, name)
    _put(contents, SCAN_TIMES, scans, times, "f8")
    contents.variables[SCAN_TIMES].attributes["units"] = b"Seconds"
    for key in ("scan_index", "point_count"):
        if key in contents.variables:
            _put(contents, key, scans, np.zeros(len(times)), "i4")


def _put_chromatogram(contents: Contents, times: Array, values: Array, name: str) -> None:
    if SCAN_TIMES in contents.variables and ORDINATE not in contents.variables:
        _put_times(contents, times, name)
        _put(contents, "total_intensity", _dimension(contents, SCAN_TIMES, ""), values, "f8")
        for key in (MASSES, INTENSITIES):
            contents.variables.pop(key, None)
        return
    known = ORDINATE in contents.variables
    same = known and np.array_equal(chromatogram_times(contents, name), times)
    points = _dimension(contents, ORDINATE, "point_number")
    _put(contents, ORDINATE, points, values, "f4")
    if same:
        return
    _drop_along(contents, points, {ORDINATE, RETENTION}, name)
    contents.attributes.setdefault("retention_unit", b"seconds")
    times = times / seconds_in(text_of(contents.attributes, "retention_unit"))
    step = np.ptp(times) / max(len(times) - 1, 1)
    even = step > 0 and np.array_equal(times[0] + step * np.arange(len(times)), times)
    contents.variables[ORDINATE].attributes["uniform_sampling_flag"] = b"Y" if even else b"N"
    _put(contents, RETENTION, points, times, "f4")
    for key, value in ((DELAY, times[0]), (INTERVAL, step), ("actual_run_time_length", times[-1])):
        contents.variables[key] = Variable((), np.array(value))


def _positive_points(masses: Array, blocks: BlockStream, name: str) -> sparse.csc_array:
    """A sparse matrix with a row for each mass, in rising order, and a column for each scan."""
    parts, dropped = [], 0
    for block in blocks:
        traces = block.matrix(block.as_float().values)
        if not np.isfinite(traces).all():
            raise _refusal(name, "these have NaN or infinite values")
        positive = traces > 0
        dropped += int(np.count_nonzero(traces) - np.count_nonzero(positive))
        parts.append(sparse.csr_array(np.where(positive, traces, 0)))
        if sum(part.nnz for part in parts) > _MOST_POINTS:
            raise _refusal(name, f"at most {_MOST_POINTS:,} points")
    if dropped:
        warn(
            f"{name} holds positive points only, so {dropped:,} negative values "
            "became 0. Zarr and HDF5 keep them."
        )
    return sparse.vstack(parts, "csr")[np.argsort(masses)].tocsc().sorted_indices()


def _put_points(contents: Contents, masses: Array, blocks: BlockStream, name: str) -> None:
    run, variables = _positive_points(masses, blocks, name), contents.variables
    scans = _dimension(contents, SCAN_TIMES, "scan_number")
    _put(contents, "scan_index", scans, run.indptr[:-1], "i4")
    _put(contents, "point_count", scans, np.diff(run.indptr), "i4")
    _put(contents, "total_intensity", scans, run.astype(float).sum(axis=0), "f8")
    if "flag_count" in variables:
        _put(contents, "flag_count", scans, np.zeros(run.shape[1]), "i4")

    mz, values = np.sort(masses)[run.indices], run.data
    if not len(values):  # a fixed dimension cannot be empty; this point belongs to no scan
        mz, values = masses[:1], np.zeros(1)
    points = _dimension(contents, MASSES, "point_number")
    for key, data, word in ((MASSES, mz, "mass"), (INTENSITIES, values, "intensity")):
        before = variables[key].data.dtype if key in variables else None
        _put(contents, key, points, data, "f4")
        if before is None:
            variables[key].attributes["scale_factor"] = np.float64(1)
        if before is None or variables[key].data.dtype != before:
            stored = variables[key].data.dtype.str[1:]
            contents.attributes[f"raw_data_{word}_format"] = _TYPE_NAMES[stored]
    for key, variable in variables.items():
        if points in variable.dimensions and key not in (MASSES, INTENSITIES):
            variable.data = variable.data.repeat(len(mz), variable.dimensions.index(points))
            if variable.attributes.pop(remainder.LOST, None):
                warn(f"{name}: {key} belonged to the points as measured, and is left unfilled.")
