"""The numbers that a file's variables stand for, and the time axis among them."""

import re
from typing import Any

import numpy as np

from ...core.block import Array
from ...errors import FormatError
from .netcdf import AGAIN, Contents, Variable, text_of
from .remainder import ORDINATE

SCAN_TIMES, RETENTION = "scan_acquisition_time", "raw_data_retention"
INTERVAL, DELAY = "actual_sampling_interval", "actual_delay_time"
_NULL = -9999  # ANDI's mark for a value that is not known


def seconds_in(unit: str) -> float:
    if re.search(r"(?i)(\b|_)(ms|msec|millisec\w*)\b", unit):
        return 1e-3
    return 60.0 if re.search(r"(?i)(\b|_)min(s|utes?)?\b", unit) else 1.0


def _decimal(value: Any) -> float:
    """A float32 stands for the decimal that was typed: 0.02, not 0.0199999996."""
    return float(value.decode("latin-1") if isinstance(value, bytes) else str(value))


def vector(contents: Contents, key: str, name: str) -> Variable:
    if (variable := contents.variables.get(key)) is None:
        raise FormatError(f"{name} lacks the variable {key}. {AGAIN}")
    if variable.data.ndim != 1 or variable.data.dtype.kind not in "if":
        raise FormatError(f"{name}: {key} is not one row of numbers. {AGAIN}")
    return variable


def scaled(contents: Contents, key: str, name: str) -> Array:
    """A variable's values in float64, scaled, and with NaN for those that were never written."""
    variable = vector(contents, key, name)
    try:
        factor = _decimal(variable.attributes.get("scale_factor", 1))
        offset = _decimal(variable.attributes.get("add_offset", 0))
    except ValueError:
        factor = offset = np.nan
    if not factor or not np.isfinite([factor, offset]).all():
        raise FormatError(f"{name}: {key} has an unusable scale_factor or add_offset. {AGAIN}")
    with np.errstate(over="ignore", invalid="ignore"):
        values = variable.data.astype(float) * factor + offset
        values[np.isin(variable.data, variable.unwritten)] = np.nan
    return values


def _scalar(contents: Contents, key: str) -> float | None:
    variable = contents.variables.get(key)
    if variable is None or variable.data.size != 1 or variable.data.dtype.kind not in "if":
        return None
    value = variable.data.flat[0]
    return None if value == _NULL or np.isin(value, variable.unwritten) else _decimal(value)


def scan_times(contents: Contents, name: str) -> Array:
    times = scaled(contents, SCAN_TIMES, name)
    return times * seconds_in(text_of(contents.variables[SCAN_TIMES].attributes, "units"))


def chromatogram_times(contents: Contents, name: str) -> Array:
    ordinate, interval = vector(contents, ORDINATE, name), _scalar(contents, INTERVAL) or 0
    uneven = text_of(ordinate.attributes, "uniform_sampling_flag").upper().startswith("N")
    if RETENTION in contents.variables and (uneven or not interval > 0):
        times = scaled(contents, RETENTION, name)
    elif interval > 0:
        times = (_scalar(contents, DELAY) or 0) + interval * np.arange(len(ordinate.data))
    else:
        raise FormatError(f"{name} has no times: neither {INTERVAL} nor {RETENTION}. {AGAIN}")
    return times * seconds_in(text_of(contents.attributes, "retention_unit"))
