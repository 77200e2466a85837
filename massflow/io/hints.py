"""The options by which a user says how to read a file, such as ``--dataset`` and ``--mz``."""

from dataclasses import dataclass, fields
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from ..core.array_source import real_array
from ..core.block import Array
from ..core.remote import UrlName, is_url, local_file
from ..errors import FormatError, warn


@dataclass(frozen=True)
class Hints:
    dataset: str | None = None
    mz: Any = None  # a name within the file, the path of another file, or the values
    mz_dim: int | None = None
    decimal: str | None = None
    polarity: str | None = None  # which spectra to take, of a file that mixes them
    ms_level: int | None = None

    @property
    def given(self) -> list[str]:
        return [each.name for each in fields(self) if getattr(self, each.name) is not None]

    @property
    def mz_name(self) -> str | None:
        if is_url(self.mz):
            return UrlName.of(self.mz)
        return str(self.mz) if isinstance(self.mz, str | Path) else None

    def outside_axis(self) -> tuple[Array, tuple[Path, ...]] | None:
        """The axis and its file, if it is given as values or as the path of a file."""
        if self.mz is None:
            return None
        if self.mz_name is None:
            return real_array(np.asarray(self.mz), "mz"), ()
        path = local_file(self.mz).absolute()
        if not path.is_file():
            return None
        if path.suffix.lower() == ".npy":
            from .numpy_files.mapped import NpyArray

            return NpyArray.of(path).vector(), (path,)
        from .text.columns import read_axis

        return read_axis(path, self.decimal), (path,)

    def selection(self, *found: object) -> str:
        """Text that tells this reading of a file from other ones, for ``Source.selection``."""
        values = self.mz is not None and self.mz_name is None
        mz = sha256(np.asarray(self.mz, float).tobytes()).hexdigest() if values else self.mz_name
        return repr((self.dataset, mz, self.mz_dim, self.decimal, *found))


def index_axis(name: str, points: int, detail: str = "") -> Array:
    warn(f"{name} has no m/z axis, so the sample index is used{detail}. Give one with --mz.")
    return np.arange(points, dtype=float)


def fitting_axis(axis: Array, points: int, name: str, label: str) -> Array:
    if axis.shape != (points,):
        found = f"{len(axis):,} values" if axis.ndim == 1 else f"shape {axis.shape}"
        raise FormatError(
            f"The axis {label} has {found}, but the spectra in {name} have {points:,} points. "
            "Give the right one with --mz."
        )
    if not np.isfinite(axis).all():
        raise FormatError(
            f"The axis {label} of {name} holds NaN or infinite values. Give another with --mz."
        )
    return axis.astype(axis.dtype.newbyteorder("="), copy=False)
