"""Which pixels of a slide are on the tissue. Where that is not clear, all with signal are."""

from dataclasses import dataclass

import numpy as np

from ...core.block import Array
from ..areas import Sampler, SlideAreas
from ..cells import Cells, finite, with_values
from ..lattice import Lattice
from .levels import ABSENT, on_side, pooled, scores_of
from .margin import find_margin

_MOST_PIXELS, _MOST_IONS = 5000, 512  # of the thumbnail from which the margin is learned
_FAINT = 3.0  # times the level of the margin, from which a piece of its own is a section
_BRIGHT = 0.6  # of the tissue's level, from which a section needs no outline of its own
_SMALLEST_SECTION = 9  # pixels
# A pixel has misfired if it is so many times dimmer than its neighbours, by so many of the slide's
# deviations, and they hold so many ions that these cannot all be missing by chance.
_MISFIRED, _DEVIATIONS, _FEWEST_IONS = 10.0, 6.0, 10

GIVE_A_MASK = (
    "To say where the tissue is, name a PNG or a table of its x and y in a sample sheet's column "
    "mask. In Python, you can also pass a mask to select."
)


@dataclass(frozen=True)
class Tissue:
    flags: Array
    scores: Array  # 0 for the usual margin and 1 for the usual tissue; NaN without a margin
    depletion: float | None = None  # how many times weaker the tissue's ions are in the margin
    drawn: bool = False  # whether the user has given the flags

    @property
    def known(self) -> bool:
        return self.drawn or self.depletion is not None


class Survey:
    """What the finder needs of a first pass: a thumbnail, and how many ions each pixel has."""

    def __init__(self, lattice: Lattice, ions: int) -> None:
        self.lattice, (pixels, self.thumbnail) = lattice, lattice.thinned(_MOST_PIXELS)
        self.images = Sampler(pixels, slice(None, None, -(-ions // _MOST_IONS)))
        self.counts = list[Array]()

    def add(self, cells: Cells) -> None:
        self.images.add(cells)
        self.counts.append(with_values(cells, (cells.data > 0).astype(np.int32)).sum(axis=1))


def find_tissue(slide: SlideAreas, survey: Survey) -> Tissue:
    unscored, lattice = np.full(len(slide), np.nan), survey.lattice
    if slide.mask is not None:
        return Tissue(slide.mask, unscored, drawn=True)
    tic = finite(np.asarray(slide.values.get("tic", unscored), float))
    images = finite(survey.images.matrix()).astype(float)
    scales = _scales(images)
    images = (images * scales).astype(np.float32)
    margin = find_margin(images, tic[survey.images.pixels], survey.thumbnail)

    weights = np.column_stack([scales, scales * (margin.weights if margin else 0)])
    sums = [finite(cells[:, survey.images.ions]) @ weights for cells in slide.areas]
    (brightness, levels), count = np.concatenate(sums).T, np.concatenate(survey.counts)
    fired = ((count > 0) | (tic > 0)) & ~_misfired(brightness, count, lattice)
    if not margin:
        return Tissue(fired, unscored)
    levels = pooled(levels, margin.noise, lattice)
    scores = scores_of(levels, margin.level)
    flags = on_side(scores, lattice)
    flags |= _faint_sections(levels, flags, lattice)
    return Tissue(flags & fired, scores, margin.depletion)


def _scales(images: Array) -> Array:
    """One over the area at which each ion has its signal, so that a rare ion counts for little."""
    positive = np.maximum(images, 0)
    return positive.sum(axis=0) / np.maximum(np.square(positive).sum(axis=0), 1e-300)


def _misfired(brightness: Array, counts: Array, lattice: Lattice) -> Array:
    logs = np.log(np.maximum(brightness, 1e-9)).astype(np.float32)
    dips = lattice.median_around(logs) - logs
    rich = lattice.median_around(counts.astype(np.float32)) >= _FEWEST_IONS
    if not rich.any():
        return rich
    deviation = 1.48 * np.median(np.abs(dips[rich]))
    return rich & (dips > max(np.log(_MISFIRED), _DEVIATIONS * deviation))


def _faint_sections(levels: Array, flags: Array, lattice: Lattice) -> Array:
    """Each piece that stands out of the margin is outlined by its own level, so that a bright
    section does not outshine a faint one."""
    if flags.all():
        return flags
    # The median of small means: neither a faint section nor the margin's speckle sways it.
    margin = float(np.median(pooled(levels, 1.0, lattice)[~flags]))
    pieces = lattice.pieces(flags | on_side(scores_of(levels, margin, _FAINT**0.5), lattice))
    # The level at which each piece has its signal, which a halo around it hardly lowers.
    capped, margin = levels.clip(1e-9, 1), max(margin, 1 / ABSENT)
    own = np.bincount(pieces, capped**2) / np.bincount(pieces, capped).clip(1e-9) / margin
    faint = (own > _FAINT) & (own * margin < _BRIGHT) & (np.bincount(pieces) >= _SMALLEST_SECTION)
    middles = np.sqrt(np.maximum(own, _FAINT))[pieces]
    return faint[pieces] & on_side(scores_of(levels, margin, middles), lattice)


def no_margin(names: list[str]) -> str:
    return (
        f"No margin around the tissue is clear in {', '.join(map(repr, names))}, so every pixel "
        "with signal counts as tissue, except where the laser misfired. That is right if only "
        "tissue was measured."
    )
