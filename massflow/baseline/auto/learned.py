"""What ``auto`` learns from a slide, and how that gives one pixel's baseline."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ... import kernels
from ...core.block import Array, Block

FEWEST_POINTS = 16
_RIDGE = 0.5  # ridge penalty on a pixel's shares of the shapes, for when few bins hold data
_SOFTER = (256, 128, 64, 32, 16, 8, 4, 2)  # bend lengths in bins, tried if a pixel fits badly
_BAD_FIT, _GOOD_FIT = 2, 1.2  # relative misfits at which those trials start and stop


def middles(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2


def without_dropouts(block: Block) -> Block:
    """With NaN where zeros stand for points that were not measured."""
    if not (block.values == 0).any():
        return block
    return replace(block, values=kernels.without_dropouts(*block.spectra))


class Binning:
    """Means between ``edges``, without the ``(low, high)`` regions."""

    def __init__(self, edges: Array, left_out: Array) -> None:
        self._bins, self._cuts = len(edges) - 1, np.union1d(edges, left_out)
        self._owners = np.searchsorted(edges, self._cuts[:-1], "right") - 1
        self._owners[np.searchsorted(left_out.reshape(-1), self._cuts[:-1], "right") % 2 == 1] = -1

    def __call__(self, block: Block, rows: Array) -> tuple[Array, Array]:
        """The means and the counts of these rows."""
        means, counts = np.zeros((2, len(rows), self._bins))
        kernels.bin_means(
            *block.spectra, *block.axes, rows, self._cuts, self._owners, means, counts
        )
        return means, counts


class Probes(Binning):
    """The ``(low, high)`` regions whose heights tell groups apart."""

    def __init__(self, regions: Array) -> None:
        super().__init__(regions.reshape(-1), regions.reshape(-1)[1:-1])

    def signatures(self, block: Block) -> Array:
        """The pattern of each spectrum's peak heights, as a unit vector."""
        heights = self(block, np.arange(len(block)))[0][:, ::2]
        roots = np.sqrt(heights - heights.min(axis=1, keepdims=True))  # so no peak dominates
        roots -= roots.mean(axis=1, keepdims=True)
        return roots / np.maximum(np.linalg.norm(roots, axis=1, keepdims=True), 1e-300)


@dataclass(frozen=True)
class Group:
    """Pixels that have the same peaks."""

    signature: Array
    peak_regions: Array  # (low, high) in m/z
    background: Array  # in each bin, their mean outside those regions
    baseline: Array  # and the baseline that this stands for


@dataclass(frozen=True)
class Learned:
    """A pixel's baseline is a mix of its group's and of ``shapes``, plus a smooth curve of its own.

    All are fitted on bins, outside the group's peak regions and the peaks of that pixel alone.
    """

    edges: Array  # of the bins, in m/z
    probes: Array  # (low, high) in m/z: the peaks that tell the groups apart
    groups: tuple[Group, ...]
    shapes: Array  # (shapes, bins): the ways in which baselines differ
    noise: Array  # the relative deviation of one point in each bin
    lam: float  # of the smooth curve, over bins
    points_per_bin: float
    misfit: float  # that of a typical pixel; see ``kernels.fit_bins``
    summary: dict[str, Any]  # for people; the fit does not use it
    version: int = 2  # version 1 has one group, no ridge, and ``wary=False`` in that kernel

    def as_json(self) -> dict[str, Any]:
        def plain(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in pairs}

        record = asdict(self, dict_factory=plain)
        return record | {"groups": list(record["groups"])}

    @classmethod
    def from_json(cls, given: dict[str, Any]) -> Self:
        def finite(values: Any, *shape: int) -> Array:
            return np.asarray_chkfinite(values, float).reshape(shape)

        try:
            if given["version"] == 1:
                first, *shapes = given["shapes"]
                groups: list[Any] = [given | {"signature": [], "baseline": first}]
                given = given | dict(groups=groups, shapes=shapes, probes=[])
            edges, probes = finite(given["edges"], -1), finite(given["probes"], -1, 2)
            bins, sizes = len(edges) - 1, ("lam", "points_per_bin", "misfit")
            model = cls(
                edges,
                probes,
                tuple(
                    Group(
                        finite(group["signature"], len(probes)),
                        finite(group["peak_regions"], -1, 2),
                        *finite([group["background"], group["baseline"]], 2, bins),
                    )
                    for group in given["groups"]
                ),
                finite(given["shapes"], len(given["shapes"]), bins),
                finite(given["noise"], bins),
                **{name: float(finite(given[name])) for name in sizes},
                summary=dict(given["summary"]),
                version=given["version"],
            )
            if model._is_sound():
                return model
        except (LookupError, TypeError, ValueError):
            pass
        raise ValueError("learned is damaged, or comes from a newer massflow. Learn again.")

    def _is_sound(self) -> bool:
        spans = (self.probes, *(group.peak_regions for group in self.groups))
        positive = [*np.diff(self.edges), *self.noise, self.lam, self.points_per_bin, self.misfit]
        return (
            self.version in (1, 2)
            and len(self.edges) > 3
            and (len(self.groups) == 1 or len(self.groups) * len(self.probes) > 0)
            and min(positive) > 0
            and all((np.diff([self.edges[0], *s.flat, self.edges[-1]]) >= 0).all() for s in spans)
        )

    def covers(self, low: Any, high: Any) -> Any:
        """Whether this m/z range passes the learned one by no more than a bin."""
        edges = self.edges
        return (low >= 2 * edges[0] - edges[1]) & (high <= 2 * edges[-1] - edges[-2])

    @cached_property
    def _sorted_by(self) -> tuple[Probes, Array]:
        return Probes(self.probes), np.array([group.signature for group in self.groups])

    @cached_property
    def _fitted_by(self) -> list[tuple[Binning, Array, Array, Array]]:
        """For each group: its bins, the curves that are fitted and subtracted, and their ridges."""
        level, ridges = np.ones(len(self.noise)), np.zeros(2 + len(self.shapes))
        ridges[2:] = _RIDGE if self.version > 1 else 0
        return [
            (
                Binning(self.edges, group.peak_regions),
                np.array([level, group.background, *self.shapes]),
                np.array([level, group.baseline, *self.shapes]),
                ridges,
            )
            for group in self.groups
        ]

    def fit(self, block: Block) -> tuple[Array, Array]:
        """Each spectrum's baseline on the bins, and its misfit before any softer curve."""
        levels, misfits = np.empty((len(block), len(self.noise))), np.empty(len(block))
        nearest = np.zeros(len(block), int)
        if len(self.groups) > 1:  # BLAS would round a row by its place in the block
            probes, centres = self._sorted_by
            nearest = (probes.signatures(block)[:, None] * centres).sum(axis=2).argmax(axis=1)
        for index, (binning, *curves) in enumerate(self._fitted_by):
            if len(rows := np.flatnonzero(nearest == index)):
                means, counts = binning(block, rows)
                levels[rows], misfits[rows] = self._fit(means, counts / self.noise**2, curves)
        return levels, misfits

    def _fit(self, means: Array, weights: Array, curves: list[Array]) -> tuple[Array, Array]:
        def with_lam(rows: Any, lam: float) -> tuple[Array, Array]:
            seen, drawn, ridges = curves
            wary = self.version > 1
            return kernels.fit_bins(means[rows], weights[rows], seen, drawn, ridges, lam, wary)

        levels, first = with_lam(slice(None), self.lam)
        rows = np.flatnonzero(first > _BAD_FIT * self.misfit)
        for length in _SOFTER if len(rows) else ():
            if len(rows) and (lam := length**4 * self.points_per_bin) < self.lam:
                levels[rows], misfits = with_lam(rows, lam)
                rows = rows[misfits > _GOOD_FIT * self.misfit]
        return levels, first

    def baselines(self, block: Block) -> Array:
        low = np.minimum.reduceat(block.values, block.offsets[:-1])
        high = np.maximum.reduceat(block.values, block.offsets[:-1])
        out = np.empty_like(block.values)
        measured = block if low.min() > 0 else without_dropouts(block)
        # Where next to nothing is background, a fit can run far out of the data's range.
        levels = np.clip(self.fit(measured)[0], low[:, None], high[:, None])
        kernels.unbin(levels, middles(self.edges), block.offsets, *block.axes, out)
        if measured is not block:
            out[np.isnan(measured.values) & (block.values == 0)] = 0
        return out
