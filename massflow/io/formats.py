"""The formats that are read and written, and which of them a path has."""

import importlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

from ..core.remote import Location
from ..errors import FormatError
from .hints import Hints

ROOT_FILES = ("zarr.json", ".zgroup", ".zarray")  # one of them makes a folder a Zarr store
Place = TypeVar("Place", bound=Location)

# Instruments' own formats, which are not read: what each is, and how to get imzML from it.
BRUKER_EXPORT = "export it as imzML from SCiLS Lab or flexImaging"
_BY_MZML = "convert it to mzML with ProteoWizard's msconvert, and that with imzMLConverter"
_WATERS = "a Waters raw folder", "export it as imzML from HDI"
_VENDOR_FILES = {
    ".raw": ("a Thermo raw file", _BY_MZML),
    ".wiff": ("a SCIEX file", _BY_MZML),
    ".wiff2": ("a SCIEX file", _BY_MZML),
    ".imdx": ("a Shimadzu file", "export it as imzML with Shimadzu's software"),
    ".kbd": ("a Shimadzu file", "export it as imzML with Shimadzu's software"),
    ".mis": ("a Bruker flexImaging sequence", f"give the run's .d folder, or {BRUKER_EXPORT}"),
    ".slx": ("a SCiLS Lab file", "export it as imzML from SCiLS Lab"),
    ".sbd": ("a SCiLS Lab file", "export it as imzML from SCiLS Lab"),
}
_VENDOR_FOLDERS = {  # by a name within, in lower case
    "_func001.dat": _WATERS,
    "acqdata": ("an Agilent folder", _BY_MZML),
    **dict.fromkeys(
        ("analysis.baf", "peaks.sqlite", "ser", "fid"),
        ("a Bruker folder of another kind than TSF or TDF", BRUKER_EXPORT),
    ),
}


@dataclass(frozen=True)
class Format:
    """Its module has ``read(path, hints)`` and, but for Zarr, ``write(path, slide, blocks)``."""

    name: str
    module_name: str
    suffixes: tuple[str, ...]
    holds_baseline: bool = False
    sidecars: tuple[str, ...] = ()  # the extensions of the files that are written beside it
    hints: tuple[str, ...] = ()  # the keywords of open_slide that apply

    def outputs(self, path: Place) -> list[Place]:
        """Every file that writing ``path`` makes. The one that users open comes last."""
        return [*(cast(Place, path.with_name(path.stem + end)) for end in self.sidecars), path]

    @property
    def module(self) -> Any:
        return importlib.import_module(f"{__package__}.{self.module_name}")


_ARRAYS, _MIXED = ("dataset", "mz", "mz_dim"), ("polarity", "ms_level")
IMZML = Format("imzML", "imzml", (".imzML",), sidecars=(".ibd",), hints=_MIXED)
ZARR = Format("Zarr", "store", (".zarr",), holds_baseline=True, hints=_ARRAYS + _MIXED)
HDF5 = Format("HDF5", "hdf5", (".h5", ".hdf5"), holds_baseline=True, hints=_ARRAYS + _MIXED)
NPZ = Format("npz", "numpy_files.npz", (".npz",), holds_baseline=True, hints=_ARRAYS + _MIXED)
NPY = Format(
    "npy",
    "numpy_files.npy",
    (".npy",),
    sidecars=(".mz.npy", ".pixels.npz"),
    hints=_ARRAYS[1:] + _MIXED,
)
TEXT = Format(
    "text", "text", (".csv", ".tsv", ".txt"), hints=("dataset", "mz", "mz_dim", "decimal")
)
ANDI = Format("ANDI netCDF", "andi", (".cdf",))
FORMATS = (IMZML, ZARR, HDF5, NPZ, NPY, TEXT, ANDI)
BINARY_SUFFIXES = {end.lower() for kind in FORMATS if kind is not TEXT for end in kind.suffixes}
MZML = Format("mzML", "mzml", (), hints=_MIXED)
FOLDER = Format("a folder of spectra", "folder", (), hints=TEXT.hints + _MIXED)
BRUKER = Format("a Bruker folder", "bruker", (), hints=_MIXED)
BRUKER_FILES = ("analysis.tdf", "analysis.tdf_bin", "analysis.tsf", "analysis.tsf_bin")
_READ_ONLY = {".ibd": IMZML, ".mat": HDF5, ".hdf": HDF5, ".mzml": MZML, ".mzml.gz": MZML}
_READ_ONLY |= dict.fromkeys((".asc", ".dat", ".tab", ".xy"), TEXT) | {".zip": ZARR}
_BY_SUFFIX = {suffix.lower(): kind for kind in FORMATS for suffix in kind.suffixes} | _READ_ONLY


def format_by_name(path: Location) -> Format | None:
    double = "".join(Path(path.name).suffixes[-2:])  # such as .mzML.gz
    return _BY_SUFFIX.get(double.lower()) or _BY_SUFFIX.get(path.suffix.lower())


def format_of(path: Location) -> Format:
    """The format that ``path`` is written in."""
    for kind in FORMATS:
        if path.suffix.lower() in map(str.lower, kind.suffixes):
            return kind
    known = ", ".join(suffix for kind in FORMATS for suffix in kind.suffixes)
    cause = "can be read but not written" if format_by_name(path) else None
    raise FormatError(f"{path} {cause or 'has no known extension'}. Use one of {known}.")


def format_to_read(path: Path) -> Format:
    if not path.is_dir():
        return format_of_file(path)
    if path.suffix.lower() in ZARR.suffixes or any((path / name).exists() for name in ROOT_FILES):
        return ZARR
    if any((path / name).exists() for name in BRUKER_FILES):
        return BRUKER
    spectra = any(format_by_name(entry) in (TEXT, MZML) for entry in path.iterdir())
    if not spectra or any(path.glob("_[Ff][Uu][Nn][Cc]001.*")):  # Waters' .dat files are not text
        _refuse_vendors(path)
    return BRUKER if path.suffix.lower() == ".d" and not spectra else FOLDER


def format_of_file(path: Location) -> Format:
    _refuse_vendors(path)
    return format_by_name(path) or format_of(path)


def checked_hints(kind: Format, name: str, **given: Any) -> Hints:
    hints = Hints(**given)
    for key in hints.given:
        if key not in kind.hints:
            option = "--" + key.replace("_", "-")
            raise ValueError(f"{option} does not apply to {name}, which is {kind.name}. Omit it.")
    return hints


def _refuse_vendors(path: Location) -> None:
    """Raises if ``path`` is a file or folder in an instrument's own format that is not read."""
    if isinstance(path, Path) and path.is_dir():
        names = {entry.name.lower() for entry in path.iterdir()}
        found = next((words for name, words in _VENDOR_FOLDERS.items() if name in names), None)
        found = found or (_WATERS if path.suffix.lower() == ".raw" else None)
    else:
        found = _VENDOR_FILES.get(path.suffix.lower())
    if found:
        what, remedy = found
        raise FormatError(f"{path.name} is {what}, which is not read. To get imzML, {remedy}.")
