"""A methods paragraph for a paper, from a slide's history."""

from ..core.dataset import Entry
from ..core.step import Step, class_of
from ..version import __version__


def _sentence(entry: Entry) -> str:
    try:
        return class_of(entry).sentence(entry)
    except (LookupError, TypeError, ValueError):  # a history is anyone's JSON
        return Step.sentence(entry)


def methods_paragraph(pixels: int, history: list[Entry]) -> str:
    count = "One spectrum was" if pixels == 1 else f"In all, {pixels:,} spectra were"
    opening = f"{count} processed with massflow-msi {__version__}."
    return " ".join([opening, *map(_sentence, history)])
