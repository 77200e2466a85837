"""From the slides of a simulated study to a table for statistics, on studies drawn by seed."""

import functools
import tempfile
import warnings
from pathlib import Path

import numpy as np

import massflow
from massflow import MassflowWarning, Slide
from massflow.simulation.study import GROUPS, StudyScene
from massflow.simulation.tissue import OUTSIDE

from .browser import section
from .job import command
from .measure import best_seconds, process, show, size
from .picking import nearest
from .spectra import Serum

GOALS = {
    "pixels rightly on or off the tissue": 0.99,
    "pixels kept of a slide that is all tissue": 1,
    "matrix ions dropped": 0.95,
    "lipids kept": 0.99,
    "isotope peaks marked": 0.95,
    "monoisotopic ions kept": 0.98,
}
ERRORS = {"error of the median unchanged ion": 0.03, "error of the ten that doubled": 0.1}


def scores(scene: StudyScene) -> dict[str, float]:
    sections = [scene.section(number) for number in range(len(GROUPS))]
    with warnings.catch_warnings(action="ignore", category=MassflowWarning):
        table = massflow.process([Slide._of(section.slide) for section in sections])
        whole = Slide._of(scene.section(0, margin=False).slide).tissue_mask()
        ready = table.on_tissue().without_background().deisotope().normalize("pqn")
    regions, mz = np.concatenate([each.regions for each in sections]), table.ions.mz.to_numpy()
    # The slides' common scale is off by some ppm, as their mean is.
    mz = mz / np.median(mz[nearest(mz, scene.matrix)] / scene.matrix)

    def found(true: np.ndarray) -> np.ndarray:
        columns = nearest(mz, true)
        return columns[np.abs(mz[columns] / true - 1) < 3e-5]

    lipids, names = found(scene.lipids), table.ions.name.to_numpy()
    isotopes = np.setdiff1d(found(scene.mz[len(scene.lipids) : 3 * len(scene.lipids)]), lipids)
    foreground = np.isin(names, table.without_background().names)
    marked = table.ions.isotope_of.notna().to_numpy()
    ready.pixels["group"] = np.repeat(GROUPS, len(regions) // len(GROUPS))[ready._view.pixels]
    means = ready.select(pixels=regions[ready._view.pixels] == 0).mean("group")
    ratios = means.loc[GROUPS[-1]] / means.loc[GROUPS[0]]
    changed = ratios.index.isin(names[found(scene.lipids[scene.changed])])
    values = (
        np.mean(table.pixels.tissue == (regions != OUTSIDE)),
        whole.mean(),
        1 - foreground[found(scene.matrix)].mean(),
        foreground[lipids].sum() / len(scene.lipids),
        marked[isotopes].mean(),
        (~marked[lipids]).sum() / len(scene.lipids),
        abs(ratios[~changed].median() - 1),
        abs(ratios[changed].median() / 2 - 1),
    )
    return dict(zip([*GOALS, *ERRORS], map(float, values), strict=True))


def accuracy(seeds: range = range(100, 120)) -> None:
    for centroids, shape in [(True, (32, 24)), (False, (20, 16))][: size(2, 1)]:
        print(f"  {'Centroids' if centroids else 'Profiles'}: the worst of {len(seeds)} studies")
        found = [scores(StudyScene(seed, *size(shape, (16, 12)), centroids)) for seed in seeds]
        for label, goal in GOALS.items():
            show(f"  {label}", min(each[label] for each in found), "", least=goal)
        for label, goal in ERRORS.items():
            show(f"  {label}", max(each[label] for each in found), "", most=goal)


def speed(side: int = 100) -> None:
    with tempfile.TemporaryDirectory() as folder:
        scene, files = StudyScene(0, side, side), []
        for number in range(size(30, 2)):
            scene.seed = number  # the same ions, in other sections
            files.append(Path(folder, f"{number}.imzML"))
            Slide._of(scene.section(number % len(GROUPS)).slide).save(files[-1])

        def seconds(count: int, *options: str) -> float:
            call = "-m", "massflow", "process", *files[:count], "--out-dir", f"{folder}/out"
            return process(*call, "--overwrite", *options)[0]

        seconds(1, "--ready")
        show("process --ready, over a plain one", seconds(6, "--ready") / seconds(6), most=1.3)
        show("thirty slides, over three", seconds(30, "--ready") / seconds(3, "--ready"), most=11)


def sparse_table() -> None:
    with tempfile.TemporaryDirectory() as name:
        source, folder = Path(name, "in.imzML"), Path(name, "out")
        with warnings.catch_warnings(action="ignore", category=MassflowWarning):
            section(0, size(224, 12), size(24_000, 200), 0.065).save(source)
        convert, _ = command("convert", source, Path(name, "out.zarr"))
        options = "--ready", "--out-format", "h5ad", "--overwrite", "--memory", "1GB"
        runs = (
            process("-m", "massflow", "process", source, "--out-dir", folder, *options)
            for _ in "ab"
        )
        seconds, peak = min(runs)
        (opening,) = best_seconds(lambda: massflow.open_study(folder), rounds=2)
        raw = massflow.open_study(folder, raw=True)._view
    filled = raw.slides[0].areas.filled / np.prod(raw.shape)
    note = f"{seconds:.1f} and {convert:.1f} s; {{:,}} by {{:,}}, {filled:.1%} filled".format(
        *raw.shape
    )
    show("a sparse table, process over convert", seconds / convert, most=8, note=note)
    show("its peak memory", peak / 1e9, "GB", most=1)
    show("open_study", opening, "s", most=1)


def selecting(source: Path, rounds: int = 2) -> None:
    """Saving a hundredth of the pixels of this imzML file, and of its copy as Zarr."""
    store, out = source.with_name("whole.zarr"), source.with_name("part.zarr")
    for path, copy in (source, store), (store, out):
        slide = massflow.open_slide(path)
        whole = best_seconds(functools.partial(slide.save, copy, overwrite=True), rounds=rounds)[0]
        side, rng = max(round(len(slide) ** 0.5 / 10), 1), np.random.default_rng(0)
        parts = {
            "a region": slide.select(x=(side + 1, 2 * side), y=(side + 1, 2 * side)),
            "scattered": slide.select(np.sort(rng.choice(len(slide), side**2, replace=False))),
        }
        for label, part in parts.items():
            (taken,) = best_seconds(functools.partial(part.save, out, overwrite=True), rounds=3)
            saved = massflow.open_slide(out)
            original = (slide.coordinates == saved.coordinates[-1]).all(axis=1).argmax()
            assert np.array_equal(saved[len(saved) - 1].intensity, slide[int(original)].intensity)
            label = f"saving 1% of {path.suffix[1:]}, {label}, over the whole"
            show(label, taken / whole, most=0.1, note=f"{taken:.2f} and {whole:.1f} s")


def run() -> None:
    accuracy(range(100, size(120, 101)))
    speed(size(100, 16))
    sparse_table()
    with tempfile.TemporaryDirectory() as folder:
        Serum(size(50_000, 16), 10_000).slide().save(source := Path(folder, "in.imzML"))
        selecting(source)
