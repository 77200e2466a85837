"""Which files of a folder are spectra, and opening one of them."""

import re
from pathlib import Path

from ...core.dataset import Dataset
from ...errors import FormatError
from ..charset import charset_of
from ..formats import MZML, TEXT, Format, format_by_name
from ..hints import Hints

_NUMBERS = re.compile(r"""[\d\s.,;|"'eE+-]+""")
_LOOKED_AT = 2**16  # bytes


def _natural(path: Path) -> tuple[list[int | str], str]:
    """A2 comes before A10."""
    parts = re.split(r"([0-9]+)", path.name.lower())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path.name


def listed(folder: Path) -> list[tuple[Path, Format]]:
    """Without hidden files, and the lock files of office programs."""
    shown = (path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    found = ((path, format_by_name(path)) for path in sorted(shown, key=_natural))
    return [(path, kind) for path, kind in found if kind in (TEXT, MZML) and not path.is_dir()]


def is_prose(path: Path) -> bool:
    """Whether most lines hold words, as in notes and sample sheets."""
    with path.open("rb") as file:
        start = file.read(_LOOKED_AT)
    lines = start.decode(charset_of(start), "replace").splitlines()
    numeric = [bool(_NUMBERS.fullmatch(line)) for line in lines if line.strip()]
    return 2 * sum(numeric) < len(numeric) or not numeric


def opened(path: Path, hints: Hints) -> Dataset:
    if format_by_name(path) is TEXT:
        return TEXT.module.read(path, hints)
    if hints.given:
        raise FormatError(f"--{hints.given[0]} does not apply to {path.name}, which is mzML.")
    return MZML.module.read_as_labelled(path)
