"""A methods paragraph for a paper, from a slide's history."""

from typing import Any

from ..version import __version__
from .description import step_text, values_text

_METHODS = {
    "asls": "asymmetric least squares (Eilers and Boelens, 2005)",
    "snip": "statistics-sensitive non-linear iterative peak clipping (SNIP; Ryan et al., 1988)",
    "arpls": "asymmetrically reweighted penalised least squares (arPLS; Baek et al., 2015)",
    "flatfit": "one penalised least-squares fit that gives little weight to high points",
    "mocca_flatfit": "the FlatFit algorithm of MOCCA2",
    "rubberband": "its lower convex hull",
    "polynomial": "a least-squares polynomial in m/z",
    "tophat": "morphological opening",
    "median": "a running median",
    "chang": "the method of Chang, Banack and Shah (2007)",
    "auto": "a fit outside the peaks, with peak regions and baseline shapes that were learned "
    "from a sample of pixels",
}


def _sentences(entry: dict[str, Any]) -> str:
    values = {name: value for name, value in entry["parameters"].items() if value is not None}
    scale, clip = values.pop("baseline_scale"), values.pop("clip")
    if entry["method"] == "snip":
        values = {"m": "min(50, points/10)", **values}
    method = _METHODS.get(entry["method"], f"the method {entry['method']}")
    settings = f", with {text}" if (text := values_text(values)) else ""
    scaled = f"multiplied by {scale:g} and " * (scale != 1)
    return (
        f"The baseline of each spectrum was estimated by {method}{settings}. The estimate was "
        f"{scaled}subtracted, and negative intensities were {'set to zero' if clip else 'kept'}."
    )


def methods_paragraph(pixels: int, history: list[dict[str, Any]]) -> str:
    """About the last baseline step of ``history``, naming the steps around it."""
    at = max(i for i, entry in enumerate(history) if entry["step"] == "baseline")
    before, after = ("; ".join(map(step_text, part)) for part in (history[:at], history[at + 1 :]))
    count = "One spectrum was" if pixels == 1 else f"In all, {pixels:,} spectra were"
    parts = [
        f"{count} processed with massflow-msi {__version__}.",
        before and f"These steps came first: {before}.",
        _sentences(history[at]),
        after and f"These steps followed: {after}.",
    ]
    return " ".join(filter(None, parts))
