"""The text file that ``--mz`` names."""

from pathlib import Path

import numpy as np

from ...core.block import Array
from ...errors import FormatError
from .columns import read_columns
from .rows import read_table


def read_axis(path: Path, decimal: str | None) -> Array:
    """A file that holds m/z values alone, in one row or one column."""
    values = read_columns(read_table(path, decimal)).values
    values = values[:, ~np.isnan(values).all(axis=0)]
    if 1 not in values.shape:
        raise FormatError(
            f"{path.name} has {values.shape[1]} columns; a file for --mz must have one."
        )
    return values.reshape(-1)
