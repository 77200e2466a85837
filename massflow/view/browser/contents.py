"""All that the browser knows of a study, as JSON."""

import json
from typing import Any

import numpy as np

from ...core.block import Array
from ...study.methods import is_normalized
from ...study.quality_control import spectrum_bins
from ...study.store import Study
from .groups import group_contents, least_p
from .images import Images
from .packing import packed

PAGE_BYTES = 23_500_000  # of data, which leaves room under 25 MB for the text and the scripts


def _spectrum(study: Study) -> dict[str, Any] | None:
    """The mean over the slides that reach each m/z.

    Bin k lies at ``(first + k) * step``, in log m/z if ``log``.
    """
    spectra = [study.arrays_of(slide, ["mean_mz", "mean"]) for slide in study.raw.slides]
    if not (spectra := [each for each in spectra if each and len(each[0])]):
        return None
    width, _ = spectrum_bins(study.record.choices.features or ())
    step = float(np.log1p(1e-6 * width.value)) if width.ppm else width.value
    mz, heights = map(np.concatenate, zip(*spectra, strict=True))
    bins = np.rint((np.log(mz) if width.ppm else mz) / step).astype(np.int64)
    sums = np.bincount(bins := bins - (first := int(bins.min())), heights)
    slides = np.zeros(len(sums))
    for own in np.split(bins, np.cumsum([len(each[0]) for each in spectra])[:-1]):
        slides[own.min() : own.max() + 1] += 1
    mean = np.pad(sums / slides.clip(1), 1)
    return {"log": width.ppm, "step": step, "first": first - 1, "heights": packed(mean)}


def _slide(study: Study, images: Images, number: int) -> dict[str, Any]:
    raw, baseline = study.raw, None
    slide, own = raw.slides[number], slice(*raw.starts[number : number + 2])
    if example := study.arrays_of(slide, ["baseline", "baseline_pixel"]):
        baseline = {
            "curves": packed(example[0]),
            "place": slide.coordinates[example[1][0]].tolist(),
        }
    return {
        "name": slide.sample,
        "margin": bool(raw.scores.of_slides["margin"][number]),
        "sections": int(raw.scores.of_pixels["section"][own].max()),
        "regions": np.setdiff1d(images.means.regions[own] - 1, -1).tolist(),
        "odd": slide.sample in study.unlike,
        "baseline": baseline,
    }


def _ions(study: Study, mean: Array) -> dict[str, Any]:
    scores, features = study.raw.scores.of_ions, study.raw.compounds
    mz, left, right = np.array([(each.mz, each.left, each.right) for each in features]).T
    numbers = "structure", "tissue_ratio", "background_score", "isotope_score", "charge"
    return {
        "name": study.raw.names,
        "status": study.raw.status,
        "dropped": study.dropped_as,
        "mz": packed(mz, "f8"),
        "left": packed(left, "f8"),
        "right": packed(right, "f8"),
        "mean": packed(mean),
        "frequency": packed([getattr(each, "frequency", np.nan) for each in features]),
        "parent": packed(scores["parent"], "i4"),
        "subtracted": packed(study.subtracted),
        **{key: packed(scores[key]) for key in numbers},
    }


def _pixels(study: Study, images: Images) -> dict[str, Any]:
    shown, means = images.shown, images.means
    return {
        "tic": packed(study.raw.of_pixels("tic")[shown]),
        "mass_shift": packed(study.raw.of_pixels("mass_shift")[shown]),
        "tissue": packed(study.raw.scores.of_pixels["tissue"][shown], "u1"),
        "section": packed(study.raw.sections[shown], "i4"),
        "region": packed(means.regions[shown], "i4"),
        "weight": None if means.weights is None else packed(means.weights[shown]),
    }


def _best_first(study: Study, mean: Array) -> list[int]:
    """The order in which images get a place in the page. Kept ions come before dropped ones; then
    those that differ between groups lead, and then the intense ones with a structured image."""
    structure = np.nan_to_num(study.raw.scores.of_ions["structure"]).clip(0.01)
    dropped = np.array(list(map(bool, study.dropped_as)))
    return np.lexsort((-np.nan_to_num(mean) * structure**2, least_p(study), dropped)).tolist()


def browser_contents(study: Study, images: Images) -> dict[str, Any]:
    """The page's data, with as many ion images as fit."""
    raw, table = study.raw, study.table
    verbs = {entry["verb"]: entry for entry in table.record.get("verbs", ())}
    normalized = None if table.divisors is None else verbs["normalize"]
    order = _best_first(study, images.mean)
    contents: dict[str, Any] = {
        "slides": [_slide(study, images, number) for number in range(len(raw.slides))],
        **group_contents(study, images),
        "regions": images.means.names,
        "panels": images.panels,
        "pixels": _pixels(study, images),
        "ions": _ions(study, images.mean),
        "spectrum": _spectrum(study),
        "measure": "summed intensity" if table.record["measure"] == "sum" else "peak area",
        "measured": "normalised by the steps" if is_normalized(table.record) else "raw",
        "normalized": normalized and str(normalized.get("mz", normalized["method"])),
        "on_tissue": len(table.pixels) < len(raw.pixels),
        "codes": images.described,
        "first": order[0],
        "folder": None,
    }
    room, in_page = PAGE_BYTES - len(json.dumps(contents)), dict[int, str]()
    for ion in order:
        if (room := room - len(image := images.text(ion)) - 16) < 0 and in_page:
            break
        in_page[ion] = image
    return contents | {"images": in_page}
