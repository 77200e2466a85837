"""Which format a path has, and opening it."""

import importlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import FormatError
from ..slide import Slide


@dataclass(frozen=True)
class Format:
    """Its module has ``read(path, ...)`` and, but for Zarr, ``write(path, slide, blocks, ...)``."""

    name: str
    module_name: str
    suffixes: tuple[str, ...]
    holds_baseline: bool = False
    sidecars: tuple[str, ...] = ()  # what each has in place of the extension

    def outputs(self, path: Path) -> list[Path]:
        """Every file that writing ``path`` makes, the one that users open last."""
        return [*(path.with_name(path.stem + ending) for ending in self.sidecars), path]

    @property
    def module(self) -> Any:
        return importlib.import_module(f"{__package__}.{self.module_name}")


IMZML = Format("imzML", "imzml", (".imzML",), sidecars=(".ibd",))
ZARR = Format("Zarr", "store", (".zarr",), holds_baseline=True)
FORMATS = (IMZML, ZARR)


def format_of(path: Path) -> Format:
    for kind in FORMATS:
        if path.suffix.lower() in map(str.lower, kind.suffixes):
            return kind
    known = ", ".join(suffix for kind in FORMATS for suffix in kind.suffixes)
    raise FormatError(f"{path} has no known extension. Use one of {known}.")


def open_slide(path: str | os.PathLike[str]) -> Slide:
    """Open a slide, reading its index but no spectra."""
    file = Path(path).expanduser().absolute()
    if not file.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    kind = ZARR if file.is_dir() else IMZML if file.suffix.lower() == ".ibd" else format_of(file)
    slide: Slide = kind.module.read(file)
    return slide
