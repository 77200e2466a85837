"""The usual order of the steps, and why another is doubtful."""

from collections.abc import Sequence

from ..errors import warn

_USUAL = ("blank", "baseline", "smooth", "normalize")
_BECAUSE = {
    ("baseline", "blank"): "a baseline is fitted to the matrix peaks that the blank would remove",
    ("smooth", "blank"): "the blank's peaks may be sharper than the slide's",
    ("normalize", "blank"): "each pixel has been scaled differently from the blank",
    ("smooth", "baseline"): "smoothing widens peaks and hides the noise that a baseline goes by",
    ("normalize", "baseline"): "the baseline counts towards each pixel's divisor",
    ("normalize", "smooth"): "smoothing changes what was normalised",
}


def check_order(earlier: Sequence[str], step: str) -> None:
    """Warn if ``step`` is doubtful after these."""
    if step in _USUAL and step in earlier:
        warn(f"The step {step} has been applied already. Once is usually enough.")
    elif before := next((name for name in earlier if (name, step) in _BECAUSE), None):
        warn(
            f"{step} after {before} is a doubtful order: {_BECAUSE[before, step]}. "
            f"The usual order is {', '.join(_USUAL)}."
        )
