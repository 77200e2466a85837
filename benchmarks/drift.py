"""Alignment and features against known ions and drift, on slides drawn by seed."""

import contextlib
import itertools
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage, optimize, stats

from massflow import MassflowWarning, MSIPreprocessor, Slide
from massflow.core.block import Array, Block, offsets_of
from massflow.core.dataset import Dataset
from massflow.core.grid import cube_coordinates
from massflow.core.memory_source import MemorySource
from massflow.preprocessor import feature_table, find_features

from .ion_scenes import INSTRUMENTS, Instrument, IonScene, ion_scene
from .measure import best_seconds, has_r, show, size, skip
from .picking import SEEDS, nearest
from .spectra import SERUM


def _scene(instrument: Instrument, seed: int, shape: str = "smooth") -> IonScene:
    return ion_scene(instrument, seed, shape, side=size(24, 5))


def _rms(errors: Array, scene: IonScene) -> float:
    """Over the ions that a pixel shows. A shift that all pixels share cannot be known."""
    seen = np.isfinite(scene.ideal_deviations)
    shared = errors[seen.any(axis=1)].mean(axis=0)
    return float(np.sqrt(np.mean((errors - shared)[seen] ** 2)))


def drift_left(scene: IonScene, shifts: Array) -> float:
    """In ppm, given each pixel's estimated shift at each ion."""
    return _rms(shifts - scene.drift, scene)


def limit(scene: IonScene) -> float:
    """What a weighted quadratic leaves that is told which peak is which, and how precise."""
    design = np.vander(scene.along, 3)
    weights, errors = (
        (1e-6 * scene.mz / scene.ideal_deviations) ** 2,
        1e6 * scene.ideal_errors / scene.mz,
    )
    normal = np.einsum("pi,ij,ik->pjk", weights, design, design) + 1e-12 * np.eye(3)
    fits = np.linalg.solve(normal, ((weights * errors) @ design)[..., None])[..., 0]
    return _rms(fits @ design.T, scene)


def feature_scores(scene: IonScene, mz: Array, columns: Array) -> tuple[float, float, float]:
    """Recall of the ions 6 deviations high in 1% of the pixels, and precision, both within half
    a width; and the share of those ions whose column correlates above 0.9 with their heights."""
    there, wanted = scene.snr.any(axis=0), (scene.snr >= 6).mean(axis=0) >= 0.01
    match = nearest(mz, scene.mz)
    hit = np.abs(mz[match] - scene.mz) <= scene.widths / 2
    precision = len(np.unique(match[hit & there])) / len(mz)
    a, b = (m - m.mean(axis=0) for m in (np.nan_to_num(columns[:, match]), scene.heights))
    sizes = np.sqrt((a**2).sum(axis=0) * (b**2).sum(axis=0))
    faithful = hit & ((a * b).sum(axis=0) > 0.9 * sizes)
    return float(hit[wanted].mean()), precision, float(faithful[wanted].mean())


def aligned(scene: IonScene) -> Slide:
    slide = scene.slide
    if slide.mz is not None:
        slide = MSIPreprocessor.baseline_correction(slide, "auto", clip=False)[0]
    return MSIPreprocessor.align(slide)


def our_table(slide: Slide) -> tuple[Array, Array]:
    features = find_features(slide)
    return np.array([each.mz for each in features]), feature_table(slide, features).areas


def maldiquant(
    scene: IonScene, instrument: Instrument, reach: float, snr: float
) -> dict[str, Array]:
    """Warps twice, the first time within ``reach`` times the RMS drift, then bins."""
    block, width = (
        scene.slide._data.source.read(0, len(scene.slide)),
        1 / instrument.resolving_power,
    )
    mz = block.axis if block.own_axes else np.tile(block.axis, len(block))
    half = 0 if block.own_axes else round(np.median(mz[1:] * width / np.diff(mz))) + 1
    settings = half, reach * 1e-6 * instrument.drift, min(width / 4, 1e-6 * instrument.drift)
    inputs = {"mz": mz, "intensity": block.values, "lengths": block.lengths, "ions": scene.mz}
    with tempfile.TemporaryDirectory() as folder:
        for name, values in (inputs | {"settings": (*settings, width / 3, snr)}).items():
            np.array(values, float).tofile(Path(folder, name))
        script = Path(__file__).with_name("maldiquant_features.R")
        subprocess.run(["Rscript", script, folder], check=True, capture_output=True)
        return {path.name: np.fromfile(path) for path in Path(folder).iterdir()}


def _beside_maldiquant(scene: IonScene, instrument: Instrument, left: float) -> None:
    def left_by(result: dict[str, Array]) -> float:
        return drift_left(scene, 1e6 * (1 - result["moved"].reshape(-1, len(scene.mz)) / scene.mz))

    def scores_of(result: dict[str, Array], least: float) -> tuple[float, float, float]:
        kept, table = result["frequencies"] >= least, result["table"].reshape(len(scene.slide), -1)
        return feature_scores(scene, result["features"][kept], table[:, kept])

    results = []
    for reach, snr in itertools.product(
        size((1, 2, 4), (4,)), (4, 7, 10) if instrument.profile else (0,)
    ):
        with contextlib.suppress(subprocess.CalledProcessError):  # too narrow to find a reference
            results.append(maldiquant(scene, instrument, reach, snr))
    best = min(results, key=left_by)
    tried = itertools.starmap(scores_of, itertools.product(results, (0.01, 0.02, 0.05, 0.1, 0.2)))
    scores = " / ".join(f"{score:.2f}" for score in max(tried, key=sum))
    show(
        "  tuned MALDIquant's drift over ours",
        left_by(best) / left,
        note=f"{left_by(best):.2g} ppm; features {scores}",
    )
    if not instrument.profile:
        (ours,) = best_seconds(lambda: our_table(aligned(scene)), rounds=3, clock=time.process_time)
        note = f"{ours:.2f} s of processor time; MALDIquant warps once"
        show("  speed to a table, over MALDIquant", best["seconds"][0] / ours, least=10, note=note)


def _instrument(name: str, instrument: Instrument) -> None:
    print(f"  {name}: the worst of {len(SEEDS)} slides")
    lefts, ratios, scores = [], {"smooth": [], "none": []}, []
    for seed in size(SEEDS, SEEDS[:1]):
        for shape, found in ratios.items():
            slide = aligned(scene := _scene(instrument, seed, shape))
            lefts.append(drift_left(scene, slide.mass_shift(scene.mz)))
            found.append(lefts[-1] / limit(scene))
            scores.append(feature_scores(scene, *our_table(slide)))
    note = f"median {np.median(ratios['smooth']):.2f}; {instrument.drift:g} to {lefts[0]:.2g} ppm"
    show("  drift left over the limit", max(ratios["smooth"]), most=1.5, note=note)
    show("  the same, without drift", max(ratios["none"]), most=1.5)
    goals = {"recall": 0.99, "precision": 0.98, "faithful": 0.97 if instrument.profile else 0.92}
    for (label, goal), column in zip(goals.items(), np.transpose(scores), strict=True):
        show(f"  {label}", column.min(), "", least=goal, note=f"median {np.median(column):.3f}")
    for shape in ("step", "wave"):
        scenes = (_scene(instrument, seed, shape) for seed in SEEDS[: size(3, 1)])
        left = max(drift_left(s, aligned(s).mass_shift(s.mz)) for s in scenes) / instrument.drift
        show(f"  share left of a {shape}, worst of 3", left, "", most=1)
    if not instrument.counting and has_r():
        _beside_maldiquant(_scene(instrument, SEEDS[0]), instrument, lefts[0])


def speeds(side: int = 24) -> None:
    for name in ("Orbitrap centroids", "QTOF centroids")[size(0, 1) :] if has_r() else ():
        scene = ion_scene(INSTRUMENTS[name], SEEDS[0], side=size(side, 5))
        print(f"  {name}, {len(scene.slide):,} pixels")
        left = drift_left(scene, aligned(scene).mass_shift(scene.mz))
        _beside_maldiquant(scene, INSTRUMENTS[name], left)


def bacteria() -> Slide:
    with np.load(SERUM.with_name("bacteria_spectra.npz")) as file:
        block = Block(file["intensity"], offsets_of(file["length"]), file["mz"], own_axes=True)
    return Slide._of(Dataset.of(MemorySource(block), cube_coordinates((len(block),))))


def _comparable(slide: Slide) -> Array:
    """On a common grid, without their baselines, and with a mean of 0 and a norm of 1."""
    grid = np.geomspace(2200, 12_000, 20_000)
    rows = [np.interp(grid, each.mz_list, np.sqrt(each.intensity.clip(0))) for each in slide]
    smooth = ndimage.gaussian_filter1d(rows, 3)
    return stats.zscore(smooth - ndimage.grey_opening(smooth, (1, 120)), 1) / np.sqrt(len(grid))


def _mean_correlation(rows: Array) -> float:
    return float(np.corrcoef(rows)[np.triu_indices(len(rows), 1)].mean())


def agreement(slide: Slide) -> float:
    """The mean correlation of any two spectra."""
    return _mean_correlation(_comparable(slide))


def best_agreement(slide: Slide) -> float:
    """The ceiling: each spectrum gets the parabola that raises this very measure the most."""
    warped, at = (rows := _comparable(slide)).copy(), np.arange(rows.shape[1])
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(at)), 2)

    def moved(terms: Array, row: int) -> Array:
        values = np.interp(at + basis @ terms, at, rows[row])
        return values / np.linalg.norm(values)

    def loss(terms: Array, row: int, others: Array) -> float:
        return -moved(terms, row) @ others

    for row in size([*range(len(rows))] * 2, [0]):
        given = row, warped.sum(axis=0) - warped[row]
        warped[row] = moved(optimize.minimize(loss, np.zeros(3), given, "Powell").x, row)
    return _mean_correlation(warped)


def run() -> None:
    warnings.simplefilter("ignore", MassflowWarning)
    for name in size([*INSTRUMENTS], ["QTOF centroids"]):
        _instrument(name, INSTRUMENTS[name])
    for side in size([48], []):  # where learning is a smaller share
        speeds(side)
    if not SERUM.exists():
        return skip(f"real spectra, as {SERUM} is absent")
    ours = MSIPreprocessor.align(raw := bacteria())
    note = f"{agreement(raw):.3f} raw; at best {best_agreement(ours):.3f}"
    show("real bacterial spectra: correlation", agreement(ours), "", least=0.561, note=note)
