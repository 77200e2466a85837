"""The warnings in plain words, each with a remedy that suits the method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..core.parameters import shown
from .symptoms import Symptom

SIGNS = {  # for one spectrum, as the explorer shows them
    "climbs": "The baseline climbs into peaks.",
    "below": "The signal falls further below the baseline than noise explains.",
    "baseline_left": "The estimate misses a large part of the baseline.",
    "sags": "The baseline sags under a long stretch of peaks.",
    "erased": "Nearly all of the signal was removed with the baseline.",
    "partly_subtracted": "Much of the baseline stays, because baseline_scale is under 1.",
}
NOTES = {"partly_subtracted"}  # these only tell what the parameters asked for, and are no warnings
_SYMPTOMS = {  # for a slide
    "climbs": "The baseline climbs into peaks in {share}, and takes up to {worst} of a tall "
    "peak's area.",
    "below": "The signal falls further below the baseline than noise explains in {share}, at up "
    "to {worst} of the points.",
    "baseline_left": "The estimate misses a large part of the baseline in {share}, along up to "
    "{worst} of the spectrum.",
    "sags": "The baseline sags under the peaks in {share}, at worst by {size:.1f} noise deviations "
    "{where}.",
    "erased": "Nearly all of the signal was removed with the baseline in {share}, {where}.",
    "partly_subtracted": "A baseline larger than the noise stays in {share}, because only {scale} "
    "of the estimate is subtracted.",
}
_FOR_BANDS = "If that is signal, use rubberband, or polynomial with regions that hold none."
_DOUBTS = {  # the message and remedy for an m/z range of which ``auto`` is unsure
    "unsettled": (
        "The peaks never come down to the baseline {where}, so the data cannot settle it. There it "
        "is only kept under the valleys, and above the lowest level beside them.",
        "Look at the baseline there, and treat the areas of weak peaks with care.",
    ),
    "erased": (
        "The spectra hold no narrow peak, and the broad bands {where} were taken for baseline.",
        _FOR_BANDS,
    ),
}
# For each symptom, the remedy that goes with the first of these parameters that the method has.
_REMEDIES = {
    "climbs": {
        "lam": "Raise lam tenfold at a time, from {lam}.",
        "m": "Raise m until it spans the widest peak from foot to foot.",
        "smoothness": "Raise smoothness tenfold at a time, from {smoothness}.",
        "degree": "Lower degree, or give regions that hold no peaks.",
        "signal_window": "Raise signal_window until it covers the peaks' feet.",
    },
    "below": {
        "p": "Lower p from {p}, so that the baseline sits lower.",
        "degree": "Give regions that hold no peaks, or use a method that bends, such as snip.",
        "threshold": "Lower threshold from {threshold}.",
    },
    "baseline_left": {
        "lam": "Lower lam tenfold at a time, from {lam}.",
        "m": "Lower m, but keep it wider than the widest peak.",
        "smoothness": "Lower smoothness tenfold at a time, from {smoothness}.",
        "degree": "Raise degree, or give regions all along the axis.",
    },
    "sags": {
        "lam": "Lower lam tenfold at a time, from {lam}.",
        "m": "Lower m, but keep it wider than the widest peak.",
        "learned": "Learn again on this slide, or compare with arpls there.",
    },
    "erased": {
        "lam": "Raise lam a thousandfold at a time, from {lam}.",
        "m": "Raise m until it spans the widest peak from foot to foot.",
        "learned": _FOR_BANDS,
    },
    "partly_subtracted": {
        "baseline_scale": "Set baseline_scale to 1 (--baseline-scale 1) to remove all of it."
    },
}
_OTHER_METHOD = "Try another method, such as snip or asls."
_DONE = {"baseline": "baseline-corrected", "smooth": "smoothed", "normalize": "normalised"}


@dataclass(frozen=True)
class Finding:
    """A reason to doubt a step, from ``Slide.check``. ``str(finding)`` is its message and remedy.

    Attributes
    ----------
    code : str
        A name for programs.

        - Of a baseline: ``"climbs"`` into peaks, the signal falls ``"below"`` it,
          ``"baseline_left"``, ``"sags"``, the signal is ``"erased"``, ``"unsettled"``, and the note
          ``"partly_subtracted"``.
        - Of the input: ``"centroids"``, ``"dead_channel"``, ``"processed_before"``,
          ``"unlike_slides"``.
        - Of an alignment: ``"not_aligned"``, ``"not_calibrated"``.
    message, remedy : str
        What is wrong, and what to do about it.
    share : float
        Of the pixels that show it, from 0 to 1.
    examined : int or None
        How many pixels that share comes from; None for the whole slide.
    pixel : int or None
        The index of the worst of them.
    mz_range : (float, float) or None
        Where it shows in that pixel.

    Examples
    --------
    >>> slide = open_slide("data/simulated.imzML")
    >>> (finding,) = MSIPreprocessor.baseline_correction(slide, "snip", m=40)[0].check()
    >>> finding.code, finding.share
    ('partly_subtracted', 1.0)
    """

    code: str
    message: str
    remedy: str
    share: float = 1.0
    examined: int | None = None
    pixel: int | None = None
    mz_range: tuple[float, float] | None = None

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}"


def symptom_words(
    code: str, share: float, examined: int, worst: Symptom, parameters: dict[str, Any]
) -> tuple[str, str]:
    """The message and the remedy."""
    message = _SYMPTOMS[code].format(
        share=f"{share:.0%} of the pixels ({examined} examined)",
        worst=f"{worst.severity:.0%}",
        size=worst.severity,
        where=worst.mz_range and _where([worst.mz_range]),
        scale=f"{parameters['baseline_scale']:.0%}",
    )
    # MOCCA2's p is a window, not a weight.
    usable = parameters.keys() - ({"p"} if "smoothness" in parameters else set())
    remedy = next((text for name, text in _REMEDIES[code].items() if name in usable), _OTHER_METHOD)
    if code == "climbs" and parameters.get("epsilon"):
        remedy += " Set epsilon to 0, so that clipping does not stop early."
    if code != "partly_subtracted" and "learned" not in parameters:
        remedy += " The method auto needs no tuning."
    return message, remedy.format_map({name: shown(parameters[name]) for name in usable})


def _where(ranges: Sequence[Sequence[float]]) -> str:
    return " and ".join(f"from m/z {low:.6g} to {high:.6g}" for low, high in ranges)


def of_ranges(uncertain: Sequence[tuple[str, float, float]]) -> list[Finding]:
    """One finding for each code, from codes with their m/z ranges."""
    found = []
    for code, (message, remedy) in _DOUBTS.items():
        if ranges := [(low, high) for its, low, high in uncertain if its == code]:
            said = message.format(where=_where(ranges))
            found.append(Finding(code, said, remedy, mz_range=ranges[0]))
    return found


def processed_before(steps: Sequence[str]) -> list[Finding]:
    if not (done := [words for step, words in _DONE.items() if step in steps]):
        return []
    message = f"All pixels were already {' and '.join(done)} before this correction."
    remedy = "Start from the raw data, and correct the baseline before smoothing and normalising."
    return [Finding("processed_before", message, remedy)]


CENTROIDS = Finding(
    "centroids",
    "All pixels hold centroids, which have no baseline: what is subtracted is part of the peaks.",
    "Leave out the correction, or export profile spectra from the instrument.",
)


def unlike_slides(differences: Sequence[str]) -> list[Finding]:
    if not differences:
        return []
    message = f"All pixels were processed unlike those of another slide: {' '.join(differences)}"
    remedy = "To compare slides, give them the same steps and parameters; with auto, --learned."
    return [Finding("unlike_slides", message, remedy)]
