"""Telling the peaks of a mean spectrum from its baseline. Values are at most about 1."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ... import kernels
from ...core.block import Array
from .learned import middles, smooth
from .widths import TINY, opened, under_wide_peaks

_CELLS_PER_PEAK = 3
_PHASES = 3
_FOLDS = 8
_ROUNDS = 12


def running_mean(values: Array, half: int) -> Array:
    """Over ``2 * half + 1`` places, cut short at the ends."""
    window = np.ones(2 * half + 1)
    return (np.convolve(values, window) / np.convolve(np.ones(len(values)), window))[half:][
        : len(values)
    ]


def runs(mask: Array) -> Array:
    """The first place of each run of True, and the one after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def best_lam(
    rows: Array,
    weights: Array,
    lams: Array,
    stretch: int,
    stress: Array | float = 1,
    slack: float = 0,
) -> float:
    """The stiffest that predicts held-out stretches of background within ``slack`` of the best.

    ``stress`` scales the squared errors along the axis.
    """
    folds = np.arange(rows.shape[-1]) // stretch % _FOLDS
    kept = np.where(folds == np.arange(_FOLDS)[:, None, None], 0, weights)
    errors = [
        (stress * (weights - kept) * (smooth(rows, kept, lam) - rows) ** 2).sum() for lam in lams
    ]
    return float(lams[np.array(errors) <= min(errors) + slack][-1])


def _roughness(y: Array) -> Array:
    """The local size of the curvature, scaled so that white noise gives its deviation."""
    bends = np.pad(y[4:] - 2 * y[2:-2] + y[:-4], 2, "edge")
    sizes = np.sqrt(running_mean(bends**2, 2) / 6)
    # Padding, saturation and bridged gaps have no noise, but say nothing about that of the rest.
    heard = np.flatnonzero(running_mean(sizes < TINY, 3) == 0)
    if len(y) / 4 < len(heard) < len(y):
        sizes = np.interp(np.arange(len(y)), heard, sizes[heard])
    return np.maximum(sizes, TINY)


def _windows(values: Array, half: int) -> tuple[Array, Array]:
    """The centres of overlapping windows that stay inside, and a row of sorted values for each."""
    size = min(2 * half, len(values))
    firsts = np.unique(np.linspace(0, len(values) - size, 4 * len(values) // size).astype(int))
    return firsts + size / 2, np.sort(values[firsts[:, None] + np.arange(size)])


def _quiet_level(roughness: Array, half: int) -> Array:
    """The typical roughness of the quietest stretches near each place."""
    centres, near = _windows(roughness, half)
    levels = near[:, 0]
    for _ in range(3):
        levels = near[np.arange(len(near)), (near <= 2 * levels[:, None]).sum(axis=1) // 2]
    return np.interp(np.arange(len(roughness)), centres, levels)


def cells_of(widths: Array, phase: float) -> Array:
    """The borders, in samples, of cells in which all peaks have about the same width."""
    along = np.cumsum(np.minimum(_CELLS_PER_PEAK / widths, 1)) + phase + 1e-9
    return np.append(np.flatnonzero(np.diff(np.floor(along), prepend=-1)), len(widths))


def width_in(cells: Array, widths: Array) -> float:
    return float(np.median(widths[cells[:-1]] / np.diff(cells)))


def _onset(mean: Array, width: float, noise: float) -> int:
    """The samples at the start over which the background only sets in, as behind a deflector."""
    longest = 0
    for reach in np.minimum(np.rint(width * np.array([4, 16, 64])), len(mean) // 8).astype(int):
        floor = sliding_window_view(mean[: 3 * reach], reach).min(axis=1)  # of what follows
        top = int(floor[:reach].argmax())
        least = max(3 * noise, 1.5 * np.ptp(floor[top : top + reach]), floor[0] - mean.min())
        if floor[top] - floor[0] > least:
            longest = max(longest, 2 * int((floor > 0.9 * floor[top] + 0.1 * floor[0]).argmax()))
    return longest


def separate(mean: Array, few: Array, pixels: int, widths: Array) -> tuple[Array, Array, float]:
    """The baseline of a mean of ``pixels``, a mask of its peaks, and its length scale in cells.

    ``few`` holds some of those pixels.
    """
    curve, peaks, length = _separate_pooled(mean, few, pixels, widths)
    noise = max(float(np.median(np.abs(np.diff(few)))), TINY)
    if not (cut := _onset(mean, widths[0], noise)):
        return curve, peaks, length
    # If the curve fails to turn that corner, the onset is left out and then followed from below.
    rest, its_peaks, its_length = _separate_pooled(mean[cut:], few[:, cut:], pixels, widths[cut:])
    turned = np.pad(rest, (cut, 0), "reflect", reflect_type="odd")
    turned[:cut] = np.minimum(turned, opened(mean, round(2 * widths[0])))[:cut]
    if (turned - curve)[: 2 * cut].max() < 2 * noise:
        return curve, peaks, length
    return turned, np.append((mean - turned)[:cut] > noise, its_peaks), its_length


def _separate_pooled(
    mean: Array, few: Array, pixels: int, widths: Array
) -> tuple[Array, Array, float]:
    """On several shifted grids of cells, to blur their borders."""
    found, wide = [], under_wide_peaks(mean, widths)
    for phase in np.arange(_PHASES) / _PHASES:
        cells = cells_of(widths, phase)
        sizes = np.diff(cells)
        coarse, singles = (np.add.reduceat(y, cells[:-1], axis=-1) / sizes for y in (mean, few))
        curve, peaks, length = _separate_cells(
            coarse, singles, pixels, width_in(cells, widths), wide[cells[:-1]]
        )
        curve = np.interp(np.arange(len(mean)) + 0.5, middles(cells), curve)
        found.append((curve, np.repeat(peaks, sizes), length))
    curves, masks, lengths = map(np.array, zip(*found, strict=True))
    return curves.mean(axis=0), masks.mean(axis=0) > 0.5, float(lengths.mean())


def _separate_cells(
    mean: Array, few: Array, pixels: int, width: float, wide: Array
) -> tuple[Array, Array, float]:
    """Peaks are ``width`` cells wide, about three, but for those under the mask ``wide``."""
    roughness, half = _roughness(mean), round(50 * width)
    single = _quiet_level(np.median([_roughness(row) for row in few], axis=0), half)
    # A crowded mean has no quiet stretch, but its noise follows from that of one pixel.
    quiet = np.minimum(_quiet_level(roughness, half), 2 * single / np.sqrt(pixels))
    noise = np.maximum(quiet, 0.1 * single)

    # A point above the curve pulls with a bounded force, which is less where the spectrum is
    # rough. That problem is convex, so unlike a hard mask it cannot give up a hump as a peak.
    flatness = np.minimum(1.3 * noise / roughness, 1) ** 2
    flatness[wide] *= 1e-4
    pull, weights, lam = 3 * noise * flatness, flatness, (5 * width) ** 4
    for done in range(2 * _ROUNDS):
        if done == _ROUNDS:
            lams = np.geomspace(width, max(len(mean) / 4, 2 * width), 16) ** 4
            slack = 0.05 * np.sum(weights * quiet**2 / noise)
            lam = best_lam(mean[None], weights[None], lams, round(4 * width), 1 / noise, slack)
        curve = smooth(mean, weights, lam)
        weights = pull / np.maximum(mean - curve, pull)

    excess, kept = np.convolve(mean - curve, [0.25, 0.5, 0.25], "same"), np.ones(len(mean))
    kernels.zero_peaks(excess / np.maximum(noise, 0.3 * single), 2.5, 1.0, kept)
    # The lowest tenth stays in everywhere, so that no pixel's baseline is a long extrapolation.
    centres, near = _windows(excess, round(12 * width))
    kept[excess <= np.interp(np.arange(len(mean)), centres, near[:, near.shape[1] // 10])] = 1
    kept[wide & (excess > single)] = 0
    touching = (kept > 0) & (excess < 3 * noise)
    weights = np.maximum(weights, touching)
    curve = smooth(mean, weights, lam)
    lifted = _without_sag(curve, mean, touching)
    kept[(lifted > curve) & (mean - lifted < single)] = 1
    wings = _wings(mean - lifted, width, noise)
    return lifted - smooth(wings, weights, lam), kept == 0, lam**0.25


def _wings(signal: Array, width: float, noise: Array) -> Array:
    """The far reach of Lorentzian peaks, whose size shows in the curvature of their flanks."""
    reach = min(round(200 * width), len(signal))
    shape = width / (4 * np.arange(-reach, reach + 1) ** 2 + width**2)
    wings = np.convolve(np.maximum(signal, 0), shape)[reach:-reach]
    seen, expected = (y[4:] - 2 * y[2:-2] + y[:-4] for y in (signal, wings))
    clear = running_mean(signal > wings / 2 + 5 * noise, 3)[2:-2] == 0
    flanks = clear & (expected > 30 * noise[2:-2])
    if flanks.sum() < 30:
        return np.zeros_like(wings)
    # Gaussian feet and one-sided tails give scattered ratios; true wings give one value.
    low, share, typical = np.quantile(seen[flanks] / expected[flanks], [0.1, 0.2, 0.35])
    share = min(share, 0.5) if low > typical / 2 else 0
    # What the curve took in is missing from ``signal``, and has wings of its own.
    return wings * share * (1 + share * shape.sum())


def _without_sag(curve: Array, mean: Array, touching: Array) -> Array:
    """Under a run of peaks, the curve stays above the lowest level in or beside that run."""
    levels, lifted = np.where(touching, curve, mean), curve.copy()
    for first, stop in runs(~touching):
        floor = levels[max(first - 1, 0) : stop + 1].min()
        lifted[first:stop] = np.maximum(curve[first:stop], floor)
    return lifted
