"""A blank for centroids, which lie at slightly different m/z in each pixel."""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..core.block import Array, Block
from ..core.dataset import Dataset
from ..core.work import Work
from ..errors import warn
from .blank import DAMAGED, origin_of, packed, spectrum_of, unpacked

_LEAST_FREQUENCY = 0.01
_LEAST_MATCHED = 0.1  # in faint spectra, stray ions that never recur hold most of the intensity


@dataclass(frozen=True, eq=False)
class BlankIons:
    """The blank's mean intensity within the window of each ion that recurs in the slide."""

    origin: str  # as in ``Blank``
    pixels: int
    ions: Array  # three rows: the windows' lower and upper ends, rising, and the means
    matched: float  # the share of the blank's intensity that lies in the windows

    @classmethod
    def of(cls, given: Any, chosen: Array | None, data: Dataset, work: Work) -> Self:
        """From a slide or its ``chosen`` pixels, a spectrum with its m/z values, or a record."""
        if isinstance(given, dict) and "ions" in given:
            return cls._from_json(given)
        if isinstance(given, Dataset):
            if not given.kind.centroids and given.kind.name:
                raise ValueError(
                    "The slide holds centroids, but the blank profiles. Pick its peaks first."
                )
            ends = _windows(data, work)
            add = functools.partial(_sums, ends=ends, chosen=chosen)
            sums = work.sum(given.source, add, "Averaging", chosen)
        else:
            values, mz = (None, None) if isinstance(given, dict) else spectrum_of(given)
            if values is None or mz is None:
                raise ValueError(
                    "These centroids each have their own m/z, so the blank needs its m/z values "
                    "too. Give a spectrum or a slide, or off-tissue pixels as mask."
                )
            ends = _windows(data, work)
            sums = _sums(Block.dense(values[None], mz), 0, ends)
        origin, pixels = origin_of(given, chosen)
        matched = float(sums[:-1].sum() / sums.sum()) if sums.sum() else 1.0
        if matched < _LEAST_MATCHED:
            warn(
                f"Only {matched:.0%} of the blank's intensity lies on ions that recur in the "
                "slide, and the rest is not subtracted. If their m/z scales differ, align both "
                "to one reference first."
            )
        ions = np.vstack([ends, sums[:-1] / pixels])
        return cls(origin, pixels, ions[:, sums[:-1] != 0], matched)

    def subtracted_from(self, block: Block, clip: bool) -> Array:
        """If a pixel has several centroids in a window, each loses in proportion to its height."""
        at, ions = _within(block, self.ions[:2])
        out = np.where(np.isfinite(block.values), block.values, np.nan)
        groups = np.unique(block.rows[at] * self.ions.shape[1] + ions, return_inverse=True)[1]
        sizes = np.abs(out[at], dtype=float)
        left = out[at] - self.ions[2, ions] * (sizes / np.bincount(groups, sizes)[groups])
        out[at] = np.maximum(left, 0) if clip else left
        return out

    def as_json(self) -> dict[str, Any]:
        ions = packed(self.ions.ravel())
        return {"origin": self.origin, "pixels": self.pixels, "matched": self.matched, "ions": ions}

    @classmethod
    def _from_json(cls, given: dict[str, Any]) -> Self:
        try:
            ions = unpacked(given["ions"]).reshape(3, -1)
            return cls(str(given["origin"]), int(given["pixels"]), ions, float(given["matched"]))
        except (LookupError, TypeError, ValueError):
            raise ValueError(DAMAGED) from None


def _windows(data: Dataset, work: Work) -> Array:
    from ..features.finding import find_features

    found = find_features([data], _LEAST_FREQUENCY, work)
    return np.array(sorted((each.left, each.right) for each in found)).reshape(-1, 2).T


def _within(block: Block, ends: Array) -> tuple[Array, Array]:
    """The centroids that have a height and lie in a window, and which window that is."""
    mz = block.point_mz
    ions = np.searchsorted(ends[0], mz, "right") - 1
    inside = mz <= np.append(ends[1], -np.inf)[ions]
    at = np.flatnonzero(inside & np.isfinite(block.values) & (block.values != 0))
    return at, ions[at]


def _sums(block: Block, start: int, ends: Array, chosen: Array | None = None) -> Array:
    """The summed intensity in each window, followed by that outside all windows."""
    if chosen is not None:
        block = block.take(np.flatnonzero(chosen[start : start + len(block)]))
    at, ions = _within(block, ends)
    sums = np.bincount(ions, block.values[at], ends.shape[1])
    return np.append(sums, block.values[np.isfinite(block.values)].sum(dtype=float) - sums.sum())
