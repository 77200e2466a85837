"""Where to anchor the linear baseline of a window, so that it lies beside the peak and not on it.

The anchors are called the peak's feet. They lie at the window's ends, or some way beyond them.
"""

import functools
from collections.abc import Sequence

import numpy as np

from ..core.block import Array, Block
from ..core.dataset import Dataset
from ..core.kind import DROPPED, Kind
from ..core.spectrum_type import Spectrum
from ..core.work import Work
from ..tables.compound import Compound
from .edge_line import WIDTHS, line_levels, losses
from .integration import FEWEST_FOR_A_LINE
from .windows import Windows

_PIXELS = 64
_LOSS, _SCORE = 0.02, 3.0  # a line is moved if it takes this share of the area, at this z-score
_PARABOLA = 0.15  # how far a hump may depart from a parabola, as a share of its fall
# The spans that are tried, in window widths. What still falls beyond the last is background.
_REACHES = 1.5 ** np.arange(7)


def feet_of(compounds: Sequence[Compound], slide: Dataset, work: Work) -> Array:
    """How far beyond its window's ends each line rests. It is the same in every pixel.

    NaN where none was found, or looked for: that line stays at the ends of its window.
    """
    feet = np.full(len(compounds), np.nan)
    free = [k for k, each in enumerate(compounds) if each.baseline and each.beside_peak]
    if free and not slide.kind.centroids and slide.layout.points:
        find = functools.partial(_feet, compounds=[compounds[k] for k in free], kind=slide.kind)
        sample = slide.source, slide.source.sample(_PIXELS)
        feet[free] = work.learn(find, [sample], f"Measuring the feet of {len(free):,} peaks", 4)
    return feet


def _points(spectra: Sequence[Spectrum], lows: Array, highs: Array, steps: Array | None) -> Array:
    """The most that lie between each low and high. With ``steps``, dropped zeros count too."""
    if steps is not None:
        return (highs - lows) // steps
    return np.max([mz.searchsorted(highs, "right") - mz.searchsorted(lows) for mz, _ in spectra], 0)


def _on_a_hump(levels: Array, heights: Array) -> Array:
    """Whether wider lines sink only because the background is curved, as a parabola's would.

    The top of a wide peak is a parabola too, but nothing stands above that.
    """
    with np.errstate(all="ignore"):
        known = np.isfinite(levels[:, :4].sum(axis=1) + heights)
        falls = np.sum(levels[:, :1] - levels[:, 1:4], axis=0, where=known[:, None])
        squares = np.square(WIDTHS[1:4, None]) - 1
        misfit = np.abs(falls - falls[-1] * squares / squares[-1]).max(axis=0)
        # A parabola's mean lies 2/3 as far above its line as this.
        stands = np.sum(heights, axis=0, where=known) > falls[0] / squares[0]
    return (misfit < _PARABOLA * falls[-1]) & stands


def _feet(block: Block, compounds: Sequence[Compound], kind: Kind) -> Array:
    """The nearest feet at which the line has enough points, and no wider line lies lower."""
    block = block.as_float().sorted()
    spectra = [(mz.astype(float), y) for mz, y in map(block.row, range(len(block)))]
    halves = np.array([(each.right - each.left) / 2 for each in compounds])
    left, found = np.arange(len(compounds)), np.full(len(compounds), np.nan)
    for width in _REACHES:
        feet = (width - 1) * halves[left]
        windows = Windows([compounds[k] for k in left.tolist()], kind, False, feet)
        lows, highs = windows.lefts - feet, windows.rights + feet
        steps = kind.spacing(lows) if kind.holes == DROPPED else None
        levels = np.array([line_levels(mz, y, lows, highs, steps) for mz, y in spectra])
        # Neighbouring peaks pass for smoothed noise, and a line that noise has moved costs little.
        levels[:, -1] = 0
        with np.errstate(all="ignore"):
            heights = windows.areas(block)[0] / (2 * halves[left])
        rests = losses(levels, heights, _LOSS, _SCORE)[0] == 0
        # Above a wider line, the window holds the top of the hump, which is 1.5 times its mean.
        rests |= _on_a_hump(levels, heights / (1.5 - 0.5 / width**2))
        rests &= _points(spectra, lows, highs, steps) >= FEWEST_FOR_A_LINE
        found[left[rests]] = feet[rests]
        if not len(left := left[~rests]):
            break
    return found
