"""A methods paragraph for a paper, from a slide's history."""

from ..core.dataset import Entry
from ..core.step import sentence_of
from ..version import __version__


def methods_paragraph(pixels: int, history: list[Entry]) -> str:
    count = "One spectrum was" if pixels == 1 else f"In all, {pixels:,} spectra were"
    opening = f"{count} processed with massflow-msi {__version__}."
    return " ".join([opening, *map(sentence_of, history)])
