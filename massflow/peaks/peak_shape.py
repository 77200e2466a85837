"""How wide a slide's peaks are, and how far its noise reaches: what picking learns first."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .. import kernels
from ..core.block import Array, Block
from ..core.kind import Kind

_KNOTS = 9
_STRATA = 32  # of each spectrum; the clearest peak of each is measured
_CLEAR = 10  # noise deviations, for a peak whose width counts
_ENOUGH = 8  # peaks; without so many clear ones, the clearest have to do
_USUAL_WIDTH = 4.0  # samples, where there is no peak to go by
_VALLEY = 1000  # samples on each side of a peak, in which its base is looked for
_LAGS = (1, 2, 3, 4, 6, 8)
_SEGMENT = 64  # samples, in which the noise at two lags is compared
_RUN = 16  # points; a segment is a whole number of runs


@dataclass(frozen=True)
class PeakShape:
    mz: Array
    width: Array  # at half height, in m/z
    lag: int  # samples over which noise is correlated
    correlation: float  # the sum of its autocorrelation
    sparse: bool = False  # whether it was learned on the points above zero alone

    def width_at(self, mz: Any) -> Any:
        return np.interp(mz, self.mz, self.width)

    def as_json(self) -> dict[str, Any]:
        curves = {"mz": self.mz.tolist(), "width": self.width.tolist()}
        return {**curves, "lag": self.lag, "memory": self.correlation, "sparse": self.sparse}

    @classmethod
    def from_json(cls, given: Any) -> Self:
        try:
            mz, width = (np.array(given[key], float) for key in ("mz", "width"))
            noise = int(given["lag"]), float(given["memory"])
            shape = cls(mz, width, *noise, bool(given.get("sparse")))
            fitting = mz.shape == width.shape == (len(mz),) and np.isfinite([mz, width]).all()
            reaching = 1 <= shape.lag <= _LAGS[-1] and 1 <= shape.correlation < 1e3
            if fitting and reaching and min(np.diff(mz).min(), width.min()) > 0:
                return shape
        except (LookupError, TypeError, ValueError, OverflowError):
            pass
        raise ValueError("The recorded peak width is damaged. Leave out learned.")

    @classmethod
    def learned_from(cls, curves: list[Block]) -> Self | None:
        """From finite profiles in rising m/z. None if there is none long enough for a peak."""
        rows = [block.row(row) for block in curves for row in range(len(block))]
        rows = [(x.astype(float), y.astype(float)) for x, y in rows if len(x) > 8 and x[-1] > x[0]]
        if not rows:
            return None
        rows = [(x, y / (np.abs(y).max() or 1)) for x, y in rows]
        low, high = min(x[0] for x, _ in rows), max(x[-1] for x, _ in rows)
        # Widths follow a power of m/z; on an axis that starts near zero, a line serves as well.
        shift = 0.0 if low > high / 100 else high - 2 * low
        knots = np.geomspace(low + shift, high + shift, _KNOTS) - shift
        blur = 0.0
        for _ in range(3):  # noise makes a weak peak look narrow, until it is smoothed away
            at, samples, spacings = _clear_peaks(rows, blur).T
            typical = float(np.median(samples)) if len(at) else _USUAL_WIDTH
            if abs(blur - typical / 6) < 0.3 + 0.2 * blur:
                break
            blur = typical / 6
        if not len(at):
            x = max((x for x, _ in rows), key=len)
            at, samples, spacings = x[1:], np.full(len(x) - 1, typical), np.diff(x)
            at, samples, spacings = (a[spacings > 0] for a in (at, samples, spacings))
        width = np.exp(_line(np.log(at + shift), np.log(samples * spacings), np.log(knots + shift)))
        return cls(knots, width, *_reach_of_noise([y for _, y in rows], typical))

    @classmethod
    def of_sparse(cls, block: Block, kind: Kind) -> Self | None:
        """From finite points above zero. The tallest peaks are picked and measured in turns."""
        if not len(block.values):
            return None
        mz, rows = block.axis, block.rows
        knots = np.geomspace(mz.min(), max(mz.max(), 1.01 * mz.min()), _KNOTS)
        runs = np.cumsum(np.abs(np.diff(mz, prepend=-np.inf)) > 1.5 * kind.spacing(mz))
        samples = np.median(np.bincount(runs)[runs[_tallest(mz, block.values, rows)]]) / 2
        shape = cls(knots, samples * kind.spacing(knots), 1, 1.0, True)
        for _ in range(6):
            peaks, counts, _ = shape.picked(block, kind, 3.0)
            at, heights, noise, ratios = peaks.T
            tall = _tallest(at, heights / noise, np.repeat(np.arange(len(block)), counts))
            if not len(tall := tall[ratios[tall] > 0]):
                break
            own = np.log(ratios[tall] * np.maximum(shape.width_at(at), kind.spacing(at))[tall])
            width = np.exp(_line(np.log(at[tall]), own, np.log(knots)))
            settled, shape = np.allclose(width, shape.width, 0.05, 0), replace(shape, width=width)
            if settled:
                break
        return shape

    def picked(self, block: Block, kind: Kind, snr: float) -> tuple[Array, Array, Array]:
        """``kernels.pick_sparse_peaks`` of finite points above zero."""
        knots = np.array(kind.knots)
        grid = knots, self.width_at(knots) / 2.3548, np.array(kind.spacings)
        return kernels.pick_sparse_peaks(*block.spectra, block.axes[0], *grid, snr)


def _tallest(mz: Array, heights: Array, rows: Array) -> Array:
    """The tallest in each stratum of each pixel; of those, the upper quarter."""
    if not len(mz):
        return np.empty(0, int)
    strata = rows * _STRATA + ((mz - mz.min()) / (1.001 * np.ptp(mz) or 1) * _STRATA).astype(int)
    firsts = np.flatnonzero(np.diff(strata, prepend=-1))
    tops = np.repeat(np.maximum.reduceat(heights, firsts), np.diff(firsts, append=len(mz)))
    best = np.flatnonzero(heights == tops)
    best = best[np.diff(strata[best], prepend=-1) > 0]
    return best[heights[best] >= np.quantile(heights[best], 0.75)]


def _line(x: Array, y: Array, at: Array) -> Array:
    """Theil and Sen's line, whose slope is taken between distant points only."""
    x, y = (a[np.argsort(x, kind="stable")][:: 1 + len(a) // 512] for a in (x, y))
    i, j = np.nonzero(x[:, None] - x > max(0.25 * np.ptp(x), 0.1 * np.ptp(at)))
    slope = np.clip(np.median((y[i] - y[j]) / (x[i] - x[j])), -0.5, 2.5) if len(i) else 0.0
    return np.median(y - slope * x) + slope * at


def _maxima(y: Array) -> Array:
    """The local maxima. A flat top counts once, at its middle."""
    changes = np.flatnonzero(y[1:] != y[:-1])
    rising = y[changes + 1] > y[changes]
    turns = np.flatnonzero(rising[:-1] & ~rising[1:])
    return (changes[turns] + 1 + changes[turns + 1]) // 2


def _clear_peaks(rows: list[tuple[Array, Array]], blur: float) -> Array:
    """The m/z of each, its half-height width in samples, and the spacing there."""
    from scipy import ndimage

    found = [np.empty((0, 4))]
    for x, raw in rows:
        y = ndimage.gaussian_filter1d(raw, blur) if blur else raw
        if not len(tops := _maxima(y)):
            continue
        strata, heights = tops * _STRATA // len(y), kernels.prominences(y, tops, _VALLEY)
        order = np.lexsort((heights, strata))
        best = order[np.append(np.diff(strata[order]) > 0, True)]
        tops, heights = tops[best], heights[best]
        widths = kernels.widths_at(y, tops, y[tops] - 0.5 * heights)
        bends, count = np.abs(np.diff(raw, 2)), min(_STRATA, len(y) // 8)
        firsts = np.linspace(0, len(bends) - (size := len(bends) // count), count).astype(int)
        noise = np.quantile(bends[firsts[:, None] + np.arange(size)], 0.75, axis=1)
        noise = noise[tops * count // len(y)]
        clear = heights / np.maximum(noise / 2.8, 1e-3 * heights.max())
        own = np.sqrt(np.maximum(widths**2 - (2.3548 * blur) ** 2, widths**2 / 4))
        spacings = np.minimum(x[tops + 1] - x[tops], x[tops] - x[tops - 1])
        near = (x[np.minimum(tops + 3, len(x) - 1)] - x[np.maximum(tops - 3, 0)]) / 6
        spacings = np.where(near < 2 * spacings, near, spacings)
        found.append(np.column_stack([x[tops], own, spacings, clear])[spacings > 0])
    peaks = np.concatenate(found)
    clear = peaks[:, 3]
    least = min(_CLEAR, 0.7 * np.sort(clear)[-_ENOUGH:].mean()) if len(peaks) else 0
    return peaks[clear >= least, :3]


def _reach_of_noise(spectra: list[Array], width: float) -> tuple[int, float]:
    """By how the second differences grow with their lag, where there is no peak."""
    lags = [lag for lag in _LAGS if lag <= max(3, width)]
    segments = [y[: len(y) // _SEGMENT * _SEGMENT].reshape(-1, _SEGMENT) for y in spectra]
    # A threshold has left long runs of zeros, and between them only peaks.
    noisy = [y for y in segments if y.size and y.reshape(-1, _RUN).any(axis=1).mean() > 0.7]
    y = np.concatenate([np.empty((0, _SEGMENT)), *noisy])
    y = y[(y == 0).mean(axis=1) < 0.75]
    squares = np.array(
        [((y[:, 2 * k :] - 2 * y[:, k:-k] + y[:, : -2 * k]) ** 2).mean(axis=1) for k in lags]
    )
    squares = squares[:, squares[0] > 0]
    if squares.shape[1] < _ENOUGH:
        return 1, 1.0
    # Peaks only raise the ratio. For white noise, its lower quartile is 0.8.
    growth = np.append(1, np.quantile(squares[1:] / squares[0], 0.25, axis=1) / 0.8)
    growth = np.maximum.accumulate(growth)
    lag = lags[int(np.argmax(growth >= 0.75 * growth[-1]))]
    if lag == 1:
        return 1, 1.0
    # A second difference falls short of its plateau by about the correlation.
    short = 1 - np.interp(np.arange(1, lag + 1), lags, growth) / growth[-1]
    return lag, round(float(1 + 2 * short.sum()), 2)
