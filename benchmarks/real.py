"""Alignment and features on two real slides, by measures that need no truth."""

import tempfile
import warnings

import numpy as np

from massflow import MassflowWarning, MSIPreprocessor, feature_table, find_features, open_slide

from . import real_measures as measures
from . import real_slides
from .measure import process, show, size

_TIMED = "tissue_profiles", "faint_profiles", "faint_no_zeros"


def speed(rounds: int = 3) -> None:
    def seconds(*arguments: object) -> float:
        call = "-m", "massflow", *arguments, "--overwrite"
        return min(process(*call)[0] for _ in range(size(rounds, 1)))

    if not (files := real_slides.files()):
        return
    with tempfile.TemporaryDirectory() as out:
        took = {name: seconds("process", files[name], "--out-dir", out) for name in _TIMED}
        convert = seconds("convert", files["tissue_profiles"], f"{out}/copy.zarr")
    note = ", ".join(f"{name} {taken:.1f} s" for name, taken in took.items())
    show(
        "process tissue_profiles, over convert",
        took["tissue_profiles"] / convert,
        most=3,
        note=f"convert {convert:.1f} s",
    )
    ratio = took["faint_no_zeros"] / took["faint_profiles"]
    show("process faint_no_zeros, over faint_profiles", ratio, note=note)


def accuracy() -> None:
    warnings.simplefilter("ignore", MassflowWarning)
    if not (slides := {name: open_slide(path) for name, path in real_slides.files().items()}):
        return
    seeds = range(size(6, 1))
    picked = measures.spectra_of(MSIPreprocessor.pick_peaks(slides["tissue_profiles"]))
    vendor = measures.spectra_of(slides["faint_centroids"])
    slides["tissue_picked"] = measures.slide_of(picked)
    aligned = {name: MSIPreprocessor.align(slide) for name, slide in slides.items()}
    features = {name: find_features(slide) for name, slide in aligned.items()}
    marks = {run: measures.landmarks(slides[f"{run}_profiles"]) for run in ("faint", "tissue")}

    move = measures.largest_move(aligned["faint_centroids"], 300, 1500)
    show("largest move in faint_centroids", move, "ppm", most=20)
    for name, found in features.items():
        share = measures.placed(found, *marks[name.partition("_")[0]]).mean()
        show(f"landmarks placed, {name}", share, "", least=0.95, note=f"{len(found):,} features")
    for run in marks:
        both = f"{run}_profiles", f"{run}_no_zeros"
        dense, sparse = (feature_table(aligned[n], features[n]).areas for n in both)
        same = features[both[0]] == features[both[1]]
        error = np.abs(dense - sparse).max() / dense.max() if same else np.inf
        show(f"areas with and without zeros differ, {run}", error, "", most=1e-4)
    pair = features["faint_centroids"], features["faint_profiles"]
    show("common features of the centroids in the profiles", measures.shared(*pair), "", least=0.9)
    show("  and the other way round", measures.shared(*pair[::-1]), "", least=0.9)
    for name in "faint_profiles", "faint_no_zeros":
        ours = measures.spectra_of(MSIPreprocessor.pick_peaks(slides[name]))
        share = measures.vendor_peaks_found(vendor, ours)
        show(f"vendor's peaks picked from {name}", share, "", least=0.99)

    print(f"  The worst of {len(seeds)} seeds:")
    cases = {"faint_centroids": (vendor, 3, 6), "tissue_picked": (picked, 2, 4)}
    for name, (spectra, median, tail) in cases.items():
        left = [np.quantile(measures.added_drift_left(spectra, s), [0.5, 0.9]) for s in seeds]
        show(f"added drift left in {name}, median", np.max(left, axis=0)[0], "ppm", most=median)
        show("  90th percentile", np.max(left, axis=0)[1], "ppm", most=tail)
        false = max(len(find_features(measures.decoy(spectra, seed))) for seed in seeds)
        show("  features in a decoy", 100 * false / len(features[name]), "%", most=1)
    error = max(measures.added_ion_error(vendor, 500.7 + 100.1 * s, s) for s in seeds)
    show("error of an ion added to 2% of the pixels", 100 * error, "%", most=5)


def run() -> None:
    accuracy()
    speed()
