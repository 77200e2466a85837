"""Instruments' own files that are not read, and the way from each to imzML."""

from pathlib import Path

from ..core.remote import Location
from ..errors import FormatError

BRUKER_EXPORT = "export it as imzML from SCiLS Lab or flexImaging"
_BY_MZML = "convert it to mzML with ProteoWizard's msconvert, and that with imzMLConverter"
_FILES = {
    ".raw": ("a Thermo raw file", _BY_MZML),
    ".wiff": ("a SCIEX file", _BY_MZML),
    ".wiff2": ("a SCIEX file", _BY_MZML),
    ".imdx": ("a Shimadzu file", "export it as imzML with Shimadzu's software"),
    ".kbd": ("a Shimadzu file", "export it as imzML with Shimadzu's software"),
    ".mis": ("a Bruker flexImaging sequence", f"give the run's .d folder, or {BRUKER_EXPORT}"),
    ".slx": ("a SCiLS Lab file", "export it as imzML from SCiLS Lab"),
    ".sbd": ("a SCiLS Lab file", "export it as imzML from SCiLS Lab"),
}
_FOLDERS = {  # by a name within, in lower case
    "_func001.dat": ("a Waters raw folder", "export it as imzML from HDI"),
    "acqdata": ("an Agilent folder", _BY_MZML),
    **dict.fromkeys(
        ("analysis.baf", "peaks.sqlite", "ser", "fid"),
        ("a Bruker folder of another kind than TSF or TDF", BRUKER_EXPORT),
    ),
}


def refuse_vendors(path: Location) -> None:
    """Raises if ``path`` is such a file or folder."""
    if isinstance(path, Path) and path.is_dir():
        names = {entry.name.lower() for entry in path.iterdir()}
        found = next((words for name, words in _FOLDERS.items() if name in names), None)
        found = found or (_FOLDERS["_func001.dat"] if path.suffix.lower() == ".raw" else None)
    else:
        found = _FILES.get(path.suffix.lower())
    if found:
        what, remedy = found
        raise FormatError(f"{path.name} is {what}, which is not read. To get imzML, {remedy}.")
