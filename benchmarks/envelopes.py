"""Deisotoping: on ions of known formula, and on the real slides with decoys."""

import functools
import itertools
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import molmass
import numpy as np

import massflow
from massflow.tables.cells import of_matrix
from massflow.tables.envelopes import CARBON
from massflow.tables.isotope_peaks import IsotopePeaks, find_isotope_peaks
from massflow.tables.table import FeatureTable

from . import public_slides
from .measure import best_seconds, show, size

SHAPE = 20, 24
ELEMENTS = {
    "PC 34:1 [M+K]+": "C42H82NO8PK", "sulfatide": "C48H90NO11S", "ceramide [M+Cl]-": "C34H67NO3Cl",
    "bromine": "C30H28N4O2Br", "diclofenac": "C14H10Cl2NO2", "cholesterol [M+Ag]+": "C27H46OAg",
    "PC 36:2 [M+Li]+": "C44H84NO8PLi", "haem": "C34H32FeN4O4", "chlorophyll": "C55H72MgN4O5",
    "copper": "C32H16CuN8", "zinc": "C44H28N4Zn", "calcium": "C39H72O8PCa",
    "oxaliplatin": "C8H15N2O4Pt", "glutathione": "C10H16N3O6S", "ATP": "C10H15N5O13P3",
}  # fmt: skip


def peptide(mass: float) -> str:
    """The formula of an average peptide."""
    counts = {"C": 4.9384, "N": 1.3577, "O": 1.4773, "S": 0.0417}
    counts = {symbol: round(count * mass / 111.05) for symbol, count in counts.items()}
    formula = "".join(f"{symbol}{count}" for symbol, count in counts.items() if count)
    return f"{formula}H{round(mass - molmass.Formula(formula).monoisotopic_mass)}"


def lipid(carbons: int, double_bonds: int) -> str:
    """The formula of a phosphatidylinositol, [M-H]-."""
    return f"C{carbons + 9}H{2 * carbons + 14 - 2 * double_bonds}O13P"


@functools.cache
def species(formula: str, fine: bool) -> tuple[np.ndarray, np.ndarray]:
    """Masses and heights: molmass's own spectrum, or each isotopic species, atom by atom."""
    parsed = molmass.Formula(formula)
    if not fine:
        peaks = list(parsed.spectrum(min_intensity=0.01).values())
        return np.array([p.mass for p in peaks]), np.array([p.intensity / 100 for p in peaks])
    found = {0.0: 1.0}
    for symbol, item in parsed.composition().items():
        for _ in range(item.count):
            before, found = found, {}
            for isotope in molmass.ELEMENTS[symbol].isotopes.values():
                for mass, share in before.items():
                    if (share := share * isotope.abundance) > 1e-7:
                        mass = round(mass + round(isotope.mass, 6), 6)
                        found[mass] = found.get(mass, 0) + share
    return np.array(list(found)), np.array(list(found.values())) / max(found.values())


@dataclass(frozen=True)
class Scene:
    """A table of ions of known formula."""

    mz: np.ndarray
    halves: np.ndarray
    areas: np.ndarray  # (pixels, columns), of an image of SHAPE
    owners: np.ndarray  # the ion that gives most of each column, or -1 for chemical noise
    firsts: np.ndarray  # the column of each ion's monoisotopic peak, or its first one
    own: np.ndarray  # (pixels, ions): the true area of each ion in that column

    def search(self, areas: np.ndarray | None = None) -> IsotopePeaks:
        return find_isotope_peaks(self.mz, self.halves, self.areas if areas is None else areas)

    def errors(self, found: IsotopePeaks) -> tuple[int, int]:
        """The ions that are lost, and the isotope peaks that stay."""
        isotopes = np.setdiff1d(np.flatnonzero(self.owners >= 0), self.firsts)
        return int((found.parents[self.firsts] >= 0).sum()), int(
            (found.parents[isotopes] < 0).sum()
        )


def scene(
    formulas: Sequence[str],
    seed: int = 0,
    *,
    power: float = 40_000,
    charge: int = 1,
    ppm: float = 0.3,
    noise: float = 0,
    clipped: float = 0,
    step: float = 0,
    spread: float = 0.5,
) -> Scene:
    """Peaks closer than the resolving ``power`` allows are one, and those under 20 counts are lost.

    ``noise`` is the height of chemical noise at every mass unit. The first ion is the tallest, and
    is ``clipped`` in that share of the pixels. The m/z values are binned to ``step``.
    """
    rng, ions = np.random.default_rng(seed), len(formulas)
    y, x = np.indices(SHAPE).reshape(2, -1)
    regions = (np.hypot(x - 12, y - 10) < 7) + 2 * (x < 8)
    images = rng.lognormal(0, 0.5, (4, ions + 1))[regions] * rng.lognormal(0, 0.2, (len(x), 1))
    images *= rng.lognormal(0, 0.2, images.shape)
    images[:, :ions] *= rng.lognormal(8, spread, ions)
    if clipped:
        images[:, 0] *= 4 * images.max() / images[:, 0].mean()
    patterns = [species(formula, power > 100_000) for formula in formulas]
    if noise:
        masses = np.concatenate([masses for masses, _ in patterns])
        units = 1.0005 * np.arange(int(masses.min()) - 20, masses.max() + 20)
        patterns.append((units, noise * rng.lognormal(0, 0.3, len(units))))
    masses, heights = map(np.concatenate, zip(*patterns, strict=True))
    owners = np.repeat(np.arange(len(patterns)), [len(each) for each, _ in patterns])
    mz, means = masses / charge, heights * images.mean(axis=0)[owners]
    # Each peak, from the tallest down, takes the species that it hides.
    columns, centres = np.full(len(mz), -1), []
    for at in np.argsort(-means):
        if columns[at] < 0:
            hidden = (columns < 0) & (np.abs(mz - mz[at]) < mz[at] / power)
            columns[hidden] = len(centres)
            centres.append(np.average(mz[hidden], weights=means[hidden]))
    parts = np.zeros((ions + 1, len(centres)))
    np.add.at(parts, (owners, columns), heights)
    areas = rng.poisson(images @ parts).astype(np.float32)
    areas[areas < 20] = 0
    if clipped:
        areas = np.minimum(areas, np.quantile(areas.max(axis=1), 1 - clipped))
    kept = np.flatnonzero((areas > 0).mean(axis=0) > 0.05)
    kept = kept[np.argsort(np.array(centres)[kept])]
    mz, parts = np.array(centres)[kept] * rng.normal(1, ppm * 1e-6, len(kept)), parts[:, kept]
    firsts = []
    for formula, part in zip(formulas, parts, strict=False):
        distances = np.abs(mz - molmass.Formula(formula).monoisotopic_mass / charge)
        firsts.append(np.where(part > 0, distances, np.inf).argmin())
    owners = (parts * images.mean(axis=0)[:, None]).argmax(axis=0)
    halves = mz * (1e-6 if step else max(4e-6, 3e-6 * ppm))
    return Scene(
        np.round(mz / step) * step if step else mz,
        halves,
        areas[:, kept],
        np.where(owners < ions, owners, -1),
        np.array(firsts),
        images[:, :ions] * parts[np.arange(ions), firsts],
    )


def peptides(seed: int, count: int, low: float = 800, high: float = 2500) -> list[str]:
    """Of unlike masses, at least 16 Da apart."""
    masses = np.random.default_rng(seed).choice(np.arange(low, high, 16), count, replace=False)
    return list(dict.fromkeys(map(peptide, masses)))


CHAIN = [lipid(carbons, bonds) for carbons in (34, 36, 38, 40) for bonds in (5, 4, 3, 2)]
SCENES = {
    "other elements": lambda seed: scene(list(ELEMENTS.values()), seed),
    "the same at 400,000": lambda seed: scene(list(ELEMENTS.values()), seed, power=400_000),
    "proteins of 1.5 to 12 kDa": lambda seed: scene(
        [peptide(mass) for mass in (1500, 3000, 5800, 8500, 12_000)], seed
    ),
    "the same at charges of 2 to 6": lambda seed: scene(
        [peptide(mass) for mass in (1500, 3000, 5800, 8500, 12_000)], seed, charge=2 + seed % 5
    ),
    "a clipped parent": lambda seed: scene(
        [[lipid(38, 4), ELEMENTS["PC 34:1 [M+K]+"]][seed % 2], *peptides(0, 8, 1000)],
        seed,
        clipped=(0.2, 0.5, 0.8)[seed % 3],
    ),
    "peptides in chemical noise": lambda seed: scene(
        peptides(seed, 80), seed, power=3000, ppm=8, noise=(15, 60, 200)[seed % 3], spread=1
    ),
    "binned peptides": lambda seed: scene(
        peptides(seed, 40), seed, power=5000, ppm=5, step=(0.05, 0.11, 0.3)[seed % 3]
    ),
    "chains of double bonds": lambda seed: scene(CHAIN, seed),
}
CHANGES = {
    "cropping": lambda cube: cube[len(cube) // 4 :, : 2 * cube.shape[1] // 3],
    "mirroring": lambda cube: cube[::-1, ::-1],
    "binning": lambda cube: sum(
        cube[y : len(cube) // 2 * 2 : 2, x : cube.shape[1] // 2 * 2 : 2]
        for y, x in np.ndindex(2, 2)
    ),
}


def overlap_error(made: Scene, found: IsotopePeaks) -> float:
    """The worst relative error of an ion's mean area, once the isotope peaks are subtracted."""
    cells = of_matrix(made.areas)
    areas = (found.overlaps.subtracted(cells) if found.overlaps else cells).toarray()
    return float(np.abs(areas[:, made.firsts].mean(axis=0) / made.own.mean(axis=0) - 1).max())


def columns(table: FeatureTable) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mz, rights = np.array([(each.mz, each.right) for each in table.compounds]).T
    return mz, rights - mz, np.asarray(table.areas)


def plain_peaks(mz: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """The columns 1 Da above another, within 30% of an M+1's height, that correlate over 0.8."""
    above, means = np.abs(mz[:, None] + CARBON - mz).argmin(axis=1), areas.mean(axis=0)
    ions = np.flatnonzero(np.abs(mz[above] - mz - CARBON) < 0.1)
    heights = means[above[ions]] / means[ions] / (5.5e-4 * mz[ions])
    alike = np.array([np.corrcoef(areas[:, ion], areas[:, above[ion]])[0, 1] for ion in ions])
    return above[ions[(np.abs(heights - 1) < 0.3) & (alike > 0.8)]]


def decoys(
    mz: np.ndarray, halves: np.ndarray, areas: np.ndarray, search: Callable = find_isotope_peaks
) -> dict[str, float]:
    """The share of the columns that is marked once no isotope peak lies where it belongs.

    Shuffling moves whole mass units within blocks of 121, so unrelated real ions come to lie 1 Da
    apart, with the usual mass defects. Stretching makes each spacing 41% too wide. A quarter of the
    blocks is changed at a time, so that the search still learns from true envelopes in the rest.
    """
    blocks, units = np.divmod(np.rint(mz / 1.0006), 121)
    axes = {
        "shuffled": mz + 1.0006 * ((units + 11 * (units % 11)) % 121 - units),
        "stretched": mz + 0.41 * (mz - 1.0006 * 121 * blocks),
    }
    false = dict.fromkeys(axes, 0.0)
    for (label, axis), quarter in itertools.product(axes.items(), range(4)):
        changed = blocks % 4 == quarter
        parents = search(np.where(changed, axis, mz), halves, areas.copy()).parents
        false[label] += np.mean(changed & (parents >= 0))
    return false


def large(ions: int, pixels: int = 600) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Envelopes of three peaks, at random between m/z 300 and 1,300."""
    rng = np.random.default_rng(0)
    first = rng.uniform(300, 1300, ions // 3)
    images = rng.lognormal(5, 1, (4, len(first)))[rng.integers(4, size=pixels)]
    images *= rng.lognormal(0, 0.3, images.shape)
    shares = (5.6e-4 * first) ** np.arange(3)[:, None] / [[1], [1], [2]]
    mz = (first + CARBON * np.arange(3)[:, None]).ravel() * rng.normal(1, 3e-7, shares.size)
    return mz, 4e-6 * mz, rng.poisson(np.hstack([images * each for each in shares])).astype("f4")


def formulas(seeds: range) -> None:
    print(f"  Ions of known formula, in {len(seeds)} tables of each kind")
    for label, make in SCENES.items():
        results = [(made, made.search()) for made in map(make, seeds)]
        lost, left = np.array([made.errors(found) for made, found in results]).T
        ions = sum(len(made.firsts) for made, _ in results)
        kept = sum(np.sum(found.parents < 0) for _, found in results)
        note = "at most {} in a table".format
        show(f"  {label}: ions lost", lost.sum() / ions, "", most=0.02, note=note(lost.max()))
        share = left.sum() / kept
        show("    kept columns that are isotope peaks", share, "", most=0.05, note=note(left.max()))
        if "chains" in label:
            error = max(overlap_error(*each) for each in results)
            show("    error of an ion's area after subtraction", error, "", most=0.1)


def real() -> None:
    for name in public_slides.NAMES if public_slides.FOLDER.is_dir() else ():
        if name in size(("lung", "bladder_centroids"), set(public_slides.NAMES) - {"microarray"}):
            continue
        with warnings.catch_warnings(action="ignore", category=massflow.MassflowWarning):
            mz, halves, areas = columns(massflow.process([public_slides.slide(name)]))
        marked = find_isotope_peaks(mz, halves, areas).parents >= 0
        show(f"{name}: columns marked", marked.mean(), "", note=f"of {len(mz)}")
        for label, false in decoys(mz, halves, areas).items():
            show(f"  with m/z {label}, as decoys", false, "")
        if name in ("microarray", "tof_profiles"):
            show("  plain M+1 peaks marked", marked[plain_peaks(mz, areas)].mean(), "", least=0.9)


def speed(ions: int) -> None:
    calls = [functools.partial(find_isotope_peaks, *large(count)) for count in (ions, 10 * ions)]
    few, many = best_seconds(*calls, rounds=3, clock=time.process_time)
    note = f"{many:.1f} s for {10 * ions:,}"
    show("the search, for ten times the ions", many / few, most=12, note=note)


def run() -> None:
    formulas(range(size(30, 1)))
    real()
    speed(size(2400, 60))
