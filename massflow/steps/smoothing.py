"""Smoothing along the spectrum, by sample index."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from .. import kernels
from ..core import curves
from ..core.block import Array, Block, offsets_of
from ..core.cleaning import on_clean_spectra
from ..core.dataset import Dataset, Entry
from ..core.kind import DROPPED, PROFILE, Kind
from ..core.layout import Layout
from ..core.parameters import method_in, number, values_text
from ..core.step import Step
from ..core.work import Work
from ..errors import warn

_WIDEST = 10_001
_MIRRORED = np.empty((0, 0))  # as a filter's basis: the spectrum is mirrored at its ends
_TOLERATED = 0.01  # the share of a peak's area that may be lost before points are added


@dataclass(frozen=True)
class Smoothing(Step):
    """A symmetric filter. Each method is a subclass, with its own ``name``."""

    step = "smooth"
    rank = 30
    order_warnings: ClassVar = {"normalize": "smoothing changes what was normalised"}
    term = "MS:1000592", "smoothing"
    comparable = True
    _prose: ClassVar[str]

    kind: Kind = field(default=PROFILE, kw_only=True)
    # Whether the result gets the dropped zeros that peaks spread onto. If None, prepare decides.
    adds_points: bool | None = field(default=None, kw_only=True)

    @classmethod
    def from_keys(cls, method: Any = "savgol", adds_points: Any = None, **keys: Any) -> Self:
        if not isinstance(adds_points, bool | None):
            raise TypeError(f"adds_points must be True or False, not {adds_points!r}.")
        return method_in(SMOOTHINGS, method, keys)(**keys, adds_points=adds_points)

    @cached_property
    @abstractmethod
    def _filter(self) -> tuple[Array, Array]:
        """The ``weights`` and ``basis`` of ``kernels.convolve``."""

    def record(self) -> Entry:
        decided = {} if self.adds_points is None else {"adds_points": self.adds_points}
        return {"step": self.step, "method": self.name, "parameters": self.values() | decided}

    @classmethod
    def own_to_slide(cls, entry: Entry) -> dict[str, str]:
        return {"adds_points": "Smoothing has put back dropped zeros in only some of the slides."}

    @classmethod
    def sentence(cls, entry: Entry) -> str:
        values = dict(entry["parameters"])
        where = ", with dropped zeros put back beside the peaks"
        where = where if values.pop("adds_points", False) else ""
        method = SMOOTHINGS[entry["method"]]._prose
        return f"The spectra were smoothed with {method} ({values_text(values)}){where}."

    @property
    def moves_axis(self) -> bool:
        return bool(self.adds_points) and self.kind.holes == DROPPED

    @property
    def _reach(self) -> int:
        """The samples of one window."""
        return 2 * len(self._filter[0])

    def prepare(self, data: Dataset, work: Work) -> Self:
        kind = PROFILE if data.kind.doubtful else data.kind
        if kind.centroids:
            warn("The spectra are centroids, which cannot be smoothed; they are left as they are.")
        if kind.holes != DROPPED or data.bare:
            same = kind == self.kind and self.adds_points is None
            return self if same else replace(self, kind=kind, adds_points=None)
        ready = replace(self, kind=kind)
        if ready.adds_points is not None:
            return ready
        sample = data.source, data.source.sample_pixels(8, 2**18)
        lost = work.learn(ready._lost_share, [sample], "Trying the filter", 8)
        return replace(ready, adds_points=lost > _TOLERATED)

    def _lost_share(self, sample: Block) -> float:
        """The largest share of any peak's area that smoothing moves onto dropped zeros."""
        worst = 0.0
        for part in curves.curves_of(sample.as_float().sorted(), self.kind, self._reach):
            after = np.nan_to_num(self._filtered(part.block), posinf=0, neginf=0)
            spilt = after.copy()
            spilt[part.stored] = 0
            peaks = np.cumsum(after == 0)
            areas, lost = np.bincount(peaks, after), np.abs(np.bincount(peaks, spilt))
            worst = max(worst, float((lost[areas > 0] / areas[areas > 0]).max(initial=0)))
        return worst

    def layout(self, before: Layout) -> Layout:
        after = super().layout(before)
        if not self.moves_axis:
            return after
        if before.mz is not None:
            mz = self.apply(Block.dense(np.zeros((1, before.points)), before.mz)).axis
            return replace(after, mz=mz, points=len(mz))
        longest = curves.curve_points(self.kind, before.points)
        most = np.minimum(before.lengths_of().astype(np.int64) * (1 + self._reach), longest)
        after = replace(after, lengths=most, points=int(most.max()))
        return replace(after, own_mz_dtype=np.dtype(float), counted=False)

    def scratch_bytes(self, points: int) -> int:
        return curves.scratch_bytes(super().scratch_bytes, self.kind, points)

    def apply(self, block: Block) -> Block:
        block = block.as_float()
        if self.kind.centroids:
            return block
        if self.moves_axis:
            return self._with_added_points(block)
        values = curves.on_curves(self._filtered, block, self.kind, self._reach)
        return replace(block, values=values)

    def _with_added_points(self, block: Block) -> Block:
        """The smoothed spectra, with the dropped zeros that lie within the filter's reach."""
        from scipy.ndimage import maximum_filter1d

        parts, masks = [], list[Array]()
        for part in curves.curves_of(block.sorted(), self.kind, self._reach):
            whole, stored = part.block, np.zeros(len(part.block.values), bool)
            stored[part.stored] = True
            kept = maximum_filter1d(stored, self._reach - 1)
            mz = whole.axis[kept if whole.own_axes else kept[: len(whole.axis)]]
            values, offsets = self._filtered(whole)[kept], offsets_of(whole.counts(kept))
            parts.append(Block(values, offsets, mz, whole.own_axes))
            masks.append(stored[kept])
        after = replace(Block.join(parts), per_pixel=block.per_pixel)
        if block.baseline is None:
            return after
        order, baseline = block.mz_order(), np.zeros_like(after.values)
        baseline[np.concatenate(masks)] = block.baseline if order is None else block.baseline[order]
        return replace(after, baseline=baseline)

    def _filtered(self, block: Block) -> Array:
        return block.in_rising_mz(self._convolved)

    def _convolved(self, rising: Block) -> Array:
        out, finite = kernels.convolve(*rising.spectra, *self._filter)
        if len(rows := np.flatnonzero(~finite)):  # gaps, or an overflow
            out[rising.positions(rows)] = on_clean_spectra(
                lambda clean: kernels.convolve(*clean.spectra, *self._filter)[0],
                rising.take(rows),
                min_points=0,
            )
        return out


def _require_odd(window: int) -> None:
    if window % 2 == 0:
        raise ValueError(f"window must be odd, so that peaks do not shift, not {window}.")


@dataclass(frozen=True)
class SavitzkyGolay(Smoothing):
    """A polynomial fitted in each window, which keeps peak heights best."""

    name, _prose = "savgol", "a Savitzky-Golay filter"

    window: int = number(7, "Points in the window; odd.", 1, _WIDEST, whole=True)
    order: int = number(2, "Degree of the polynomial.", 0, 10, whole=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_odd(self.window)
        if self.order >= self.window:
            raise ValueError(f"order must be less than window ({self.window}), not {self.order}.")

    @cached_property
    def _filter(self) -> tuple[Array, Array]:
        legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, self.window), self.order)
        basis, half = np.ascontiguousarray(np.linalg.qr(legendre).Q.T), self.window // 2
        return (basis[:, half, None] * basis[:, half:]).sum(axis=0), basis


@dataclass(frozen=True)
class Gaussian(Smoothing):
    """A bell curve, cut off at four standard deviations."""

    name, _prose = "gaussian", "a Gaussian filter"

    sigma: float = number(1.0, "Standard deviation in samples.", 0.01, 1000)

    @cached_property
    def _filter(self) -> tuple[Array, Array]:
        bell = np.exp(-0.5 * (np.arange(int(4 * self.sigma + 0.5) + 1) / self.sigma) ** 2)
        return bell / (2 * bell.sum() - 1), _MIRRORED


@dataclass(frozen=True)
class MovingAverage(Smoothing):
    """The mean of each window."""

    name, _prose = "moving_average", "a moving average"

    window: int = number(5, "Points in the window; odd.", 1, _WIDEST, whole=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_odd(self.window)

    @cached_property
    def _filter(self) -> tuple[Array, Array]:
        return np.full(self.window // 2 + 1, 1 / self.window), _MIRRORED


SMOOTHINGS: dict[str, type[Smoothing]] = {
    kind.name: kind for kind in (SavitzkyGolay, Gaussian, MovingAverage)
}
