"""Which format a path has, and opening it."""

import importlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ..errors import FormatError
from ..slide import Slide
from .choice import Choice


@dataclass(frozen=True)
class Format:
    """Its module has ``read(path, choice)`` and, but for Zarr, ``write(path, slide, blocks)``."""

    name: str
    module_name: str
    suffixes: tuple[str, ...]
    holds_baseline: bool = False
    sidecars: tuple[str, ...] = ()  # what each has in place of the extension
    choices: tuple[str, ...] = ()  # the keywords of open_slide that apply

    def outputs(self, path: Path) -> list[Path]:
        """Every file that writing ``path`` makes, the one that users open last."""
        return [*(path.with_name(path.stem + ending) for ending in self.sidecars), path]

    @property
    def module(self) -> Any:
        return importlib.import_module(f"{__package__}.{self.module_name}")


_ARRAYS = ("dataset", "mz", "mz_dim")
IMZML = Format("imzML", "imzml", (".imzML",), sidecars=(".ibd",))
ZARR = Format("Zarr", "store", (".zarr",), holds_baseline=True, choices=_ARRAYS)
HDF5 = Format("HDF5", "hdf5", (".h5", ".hdf5"), holds_baseline=True, choices=_ARRAYS)
NPZ = Format("npz", "numpy_files.npz", (".npz",), holds_baseline=True, choices=_ARRAYS)
NPY = Format(
    "npy", "numpy_files.npy", (".npy",), sidecars=(".mz.npy", ".pixels.npz"), choices=_ARRAYS[1:]
)
TEXT = Format("text", "text", (".csv", ".tsv", ".txt"), choices=("dataset", "mz", "decimal"))
FORMATS = (IMZML, ZARR, HDF5, NPZ, NPY, TEXT)
_READ_ONLY = {".ibd": IMZML, ".mat": HDF5, ".hdf": HDF5} | dict.fromkeys(
    (".asc", ".dat", ".tab", ".xy"), TEXT
)


def format_of(path: Path) -> Format:
    """The format that ``path`` is written in."""
    for kind in FORMATS:
        if path.suffix.lower() in map(str.lower, kind.suffixes):
            return kind
    known = ", ".join(suffix for kind in FORMATS for suffix in kind.suffixes)
    cause = "can be read but not written" if path.suffix.lower() in _READ_ONLY else None
    raise FormatError(f"{path} {cause or 'has no known extension'}. Use one of {known}.")


def checked_choice(kind: Format, name: str, **given: Any) -> Choice:
    choice = Choice(**given)
    for key in choice.given:
        if key not in kind.choices:
            option = "--" + key.replace("_", "-")
            raise ValueError(f"{option} does not apply to {name}, which is {kind.name}. Omit it.")
    return choice


def open_slide(
    path: str | os.PathLike[str],
    *,
    dataset: str | None = None,
    mz: str | os.PathLike[str] | ArrayLike | None = None,
    mz_dim: int | None = None,
    decimal: str | None = None,
) -> Slide:
    """Open a slide, reading its index but no spectra. The extension gives the format.

    The keywords settle what a file leaves open. ``dataset`` names the array or text column of
    intensities. ``mz`` is the axis: a name in the file, an npy or text file, or the values.
    ``mz_dim`` is the dimension that runs along m/z, from 0. ``decimal`` is "." or ",".
    """
    file = Path(path).expanduser().absolute()
    if not file.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    kind = ZARR if file.is_dir() else _READ_ONLY.get(file.suffix.lower()) or format_of(file)
    choice = checked_choice(kind, file.name, dataset=dataset, mz=mz, mz_dim=mz_dim, decimal=decimal)
    slide: Slide = kind.module.read(file, choice)
    return slide
