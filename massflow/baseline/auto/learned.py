"""What ``auto`` learns from a slide, and how that gives one pixel's baseline."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ... import kernels
from ...core.block import Array, Block, read_only

_VERSION = 1
_ROUNDS = 8  # at most, of looking for a pixel's own peaks
_SEED = 3.5  # noise deviations that make a peak
_SOFTER = (256, 128, 64, 32, 16, 8, 4, 2)  # length scales, in bins
_NO_WEIGHT = 1e-12  # keeps the system solvable where nothing else has weight


def middles(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2


def smooth(rows: Array, weights: Array, lam: Any) -> Array:
    """The penalised smooth along the last axis; the three arguments broadcast."""
    rows, scaled = np.broadcast_arrays(rows, np.maximum(weights, _NO_WEIGHT) / lam)
    flat = Block.dense(rows.reshape(-1, rows.shape[-1])).spectra
    return kernels.smooth(*flat, read_only(scaled.reshape(-1))).reshape(rows.shape)


def without_dropouts(block: Block) -> Block:
    """With NaN where zeros stand for points that were not measured."""
    if not (block.values == 0).any():
        return block
    return replace(block, values=kernels.without_dropouts(*block.spectra))


def binned(block: Block, edges: Array, left_out: Array) -> tuple[Array, Array]:
    """Means and counts between ``edges``, without the ``(low, high)`` regions."""
    cuts = np.union1d(edges, left_out)
    owners = np.searchsorted(edges, cuts[:-1], "right") - 1
    owners[np.searchsorted(left_out.reshape(-1), cuts[:-1], "right") % 2 == 1] = -1
    return kernels.bin_means(*block.spectra, *block.axes, cuts, owners, len(edges) - 1)


@dataclass(frozen=True)
class Learned:
    """A pixel's baseline is a mix of ``shapes`` plus a smooth curve, on m/z bins.

    Both are fitted outside the slide's ``peak_regions`` and the peaks of that pixel alone.
    """

    edges: Array  # of the bins, in m/z
    shapes: Array  # (shapes, bins): the mean baseline, then the ways in which pixels differ
    background: Array  # the mean spectrum outside the peaks, which the first shape stands for
    noise: Array  # the relative deviation of one point in each bin
    peak_regions: Array  # (low, high) in m/z
    lam: float  # of the smooth curve, over bins
    points_per_bin: float
    misfit: float  # that of a typical pixel; see ``kernels.misfits``
    summary: dict[str, Any]  # for people; the fit does not use it

    def as_json(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        plain = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in values.items()}
        return {"version": _VERSION, **plain}

    @classmethod
    def from_json(cls, given: dict[str, Any]) -> Self:
        try:
            arrays = [np.array(given[field.name], float) for field in fields(cls)[:5]]
            numbers = [float(given[field.name]) for field in fields(cls)[5:8]]
            edges, shapes, background, noise, regions = arrays
            sound = (
                given["version"] == _VERSION
                and shapes.shape[1:] == background.shape == noise.shape == edges[1:].shape
                and edges.ndim == 1
                and len(edges) > 3
                and all(np.isfinite(values).all() for values in (*arrays, np.array(numbers)))
                and min(np.diff(edges).min(), noise.min(), *numbers) > 0
                and (np.diff([edges[0], *regions.reshape(-1), edges[-1]]) >= 0).all()
            )
            if sound:
                lam, points_per_bin, misfit = numbers
                curves = edges, shapes, background, noise, regions.reshape(-1, 2)
                return cls(*curves, lam, points_per_bin, misfit, dict(given["summary"]))
        except (LookupError, TypeError, ValueError):
            pass
        raise ValueError("learned is damaged, or comes from a newer massflow. Learn again.")

    @cached_property
    def _curves(self) -> tuple[Array, Array]:
        """As the data show them, and as the baseline is drawn; a constant comes first."""
        drawn = np.vstack([np.ones(len(self.noise)), self.shapes])
        return np.vstack([drawn[0], self.background, drawn[2:]]), drawn

    def covers(self, low: Any, high: Any) -> Any:
        """Whether this m/z range passes the learned one by no more than a bin."""
        edges = self.edges
        return (low >= 2 * edges[0] - edges[1]) & (high <= 2 * edges[-1] - edges[-2])

    def observed(self, block: Block) -> tuple[Array, Array]:
        """The mean background in each bin, and its weight."""
        means, counts = binned(block, self.edges, self.peak_regions)
        return means, counts / self.noise**2

    def mixed(self, means: Array, weights: Array) -> tuple[Array, Array]:
        """What the shapes leave of each row, and their mix."""
        return kernels.regress(means, weights, *self._curves)

    def _fit(self, means: Array, weights: Array, lam: float) -> tuple[Array, Array, Array, Array]:
        """As ``fit``, at one stiffness, with each row's residuals last."""
        levels, kept, noise = np.empty_like(means), weights.copy(), np.empty(len(means))
        rows, residuals = np.arange(len(means)), np.empty_like(means)
        for _ in range(_ROUNDS):
            before = kept[rows]
            rest, mix = self.mixed(means[rows], before)
            curve = smooth(rest, before, lam)
            after, noise[rows] = kernels.without_peaks(rest - curve, weights[rows], _SEED)
            levels[rows], kept[rows], residuals[rows] = mix + curve, after, rest - curve
            if not len(rows := rows[(after != before).any(axis=1)]):
                break
        return levels, kept, noise, residuals

    def misfits(self, means: Array, weights: Array) -> Array:
        return kernels.misfits(self._fit(means, weights, self.lam)[3], weights)

    def fit(self, means: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Each row's baseline, the weights left once its own peaks are set aside, and its noise.

        A row that fits far worse than those learned from gets ever softer curves, until one fits.
        """
        levels, kept, noise, residuals = self._fit(means, weights, self.lam)
        rows = np.flatnonzero(kernels.misfits(residuals, weights) > 2 * self.misfit)
        for length in _SOFTER:
            lam = length**4 * self.points_per_bin
            if len(rows) and lam < self.lam:
                levels[rows], kept[rows], noise[rows], residuals = self._fit(
                    means[rows], weights[rows], lam
                )
                rows = rows[kernels.misfits(residuals, weights[rows]) > 1.2 * self.misfit]
        return levels, kept, noise

    def baselines(self, block: Block) -> Array:
        out, knots = np.empty_like(block.values), middles(self.edges)
        measured = without_dropouts(block)
        # Where next to nothing is background, a fit can run far out of the data's range.
        ends = (end.reduceat(block.values, block.offsets[:-1]) for end in (np.minimum, np.maximum))
        levels = np.clip(self.fit(*self.observed(measured))[0].T, *ends).T
        kernels.unbin(np.ascontiguousarray(levels), knots, block.offsets, *block.axes, out)
        if measured is not block:
            out[np.isnan(measured.values) & (block.values == 0)] = 0
        return out
