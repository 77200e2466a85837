"""The step: learn once, then fit and take out each pixel's warp."""

import functools
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ... import kernels
from ...core import curves
from ...core.block import Array, Block, float_type, read_only
from ...core.dataset import Dataset, Entry
from ...core.kind import DROPPED, PROFILE, UNKNOWN_TYPE, Kind
from ...core.layout import Layout
from ...core.mixtures import require_unmixed
from ...core.parameters import require_known
from ...core.remote import locate
from ...core.source import unwrap
from ...core.step import Step
from ...core.units import Width, count_of
from ...core.work import Work
from ...errors import warn
from ...io import open_dataset
from ...io.formats import TEXT
from ...peaks.peak_lists import PPM, PeakLists, mz_of
from ...peaks.peak_shape import PeakShape
from ...peaks.picker import Picker
from ...peaks.sampling import Cut, MovesPeaks, SampleSize, sample_peaks, would_be_kept
from ...peaks.scatter import grid_step, rounding_of
from ...quality.findings import Finding
from ...tables.compound_list import read_compounds
from . import wording
from .calibration import calibrated
from .learning import learn
from .model import FITTED_PEAKS, Drift

_LEARNED, _SHOWN = SampleSize(384, 2048, 2**15), 64
_FARTHEST = 0.1
# Warping smooths the noise. This lower S/N finds the same weak peaks before it as 3 does after it.
_UNWARPED_SNR = 2.8
_LISTS = (*TEXT.suffixes, ".xlsx")


def known_values(given: Any) -> Array:
    """The m/z values of numbers, of compounds, or of the compound list at a path."""
    if isinstance(given, str | os.PathLike):
        given = read_compounds(given, Width(1.0))
    try:
        mz = np.array([getattr(each, "mz", each) for each in np.atleast_1d(given).tolist()], float)
    except (TypeError, ValueError):
        mz = np.empty(0)
    if mz.ndim != 1 or not len(mz) or not ((mz > 0) & (mz < np.inf)).all():
        raise ValueError(
            "reference must be an aligned slide or output, a compound list, or positive m/z "
            f"values, not {given!r:.80}."
        )
    return mz


def _in_ppm(width: Width | None, mz: float) -> float | None:
    if width is not None and width.at(mz) > _FARTHEST * mz:
        raise ValueError(f"tolerance must be under {_FARTHEST:.0%} of the m/z, not {width}.")
    return None if width is None else PPM * width.at(mz) / mz


def _picker_for(shape: PeakShape, kind: Kind) -> Picker:
    """The picker for alignment, which leaves out weak peaks since noise makes their m/z vague.

    Thresholded data have no noise left, so there every peak is used.
    """
    return Picker(shape, kind, 0.0 if shape.sparse and kind.sparse else 4.0)


def _cuts(shape: PeakShape, kind: Kind) -> list[Cut]:
    """The peaks that are fitted, and those that the search for features will want."""
    picker = _picker_for(shape, kind)
    return [Cut(picker.snr, FITTED_PEAKS), Cut() if picker.sparse else Cut(_UNWARPED_SNR)]


def _fitted_sample(data: Dataset, shape: PeakShape | None, work: Work, count: int) -> PeakLists:
    cuts, label = [Cut(tallest=FITTED_PEAKS)], "Looking for drift"
    if shape:
        cuts = _cuts(shape, data.kind)
        if not would_be_kept(data, shape, cuts, work, label, count):
            cuts[1] = cuts[1]._replace(tallest=1)  # it is picked alike, so the drift is the same
    return sample_peaks(data, shape, cuts, work, label, count)[0]


@dataclass(frozen=True)
class Alignment(Step, MovesPeaks):
    step = "align"
    comparable = True
    rank = 50
    term = "MS:1001485", "m/z calibration"
    paths = ("reference",)
    emits: ClassVar = {
        "mass_shift": "By how many ppm the pixel read too high, averaged along the spectrum",
        "matches": "Its peaks that matched the reference",
        "shift_score": "The evidence for moving it: log10 of the Bayes factor. Over 3 moves it",
    }
    signed = ("mass_shift",)
    moves_axis = True

    reference: Any = None  # m/z values, a slide, or the path of either
    tolerance: Width | None = None
    drift: Drift | None = None  # from a history, or once prepared; None if no ion recurs
    kind: Kind = PROFILE
    own_shape: PeakShape | None = None  # that of the drift, unless it came from a history

    @classmethod
    def from_keys(
        cls, reference: Any = None, tolerance: Any = None, learned: Any = None, **keys: Any
    ) -> Self:
        require_known(cls.step, keys, ("reference", "tolerance"))
        if not (reference is None or isinstance(reference, Dataset | str | os.PathLike)):
            reference = known_values(reference)
        width = None if tolerance is None else Width.parse(tolerance)
        return cls(reference, width, None if learned is None else Drift.from_json(learned))

    def review(self, data: Dataset) -> None:
        """A second alignment gets no warning if it is onto a reference."""
        if self.reference is None:
            super().review(data)

    def prepare(self, data: Dataset, work: Work) -> Self:
        if data.kind.name is None and data.layout.points:
            warn(UNKNOWN_TYPE)
        # Release 0.2.0 took some sparse profiles for centroids, and its warps apply as they did.
        as_points = data.kind.sparse and data.layout.own_axes
        if self.drift and bool(self.drift.shape) == data.kind.centroids and not as_points:
            raise ValueError(
                f"The recorded alignment was not learned on {data.kind}. Learn again, or state "
                "the spectrum type that it was learned on."
            )
        ready = replace(self, kind=data.kind, reference=None, own_shape=None)
        if self.drift is None:
            require_unmixed(data)
            known = self._known(data, work)
            drift = self._drift_of(data, work)
            ready = replace(ready, drift=drift, own_shape=drift.shape if drift else None)
            ready = ready if known is None else ready.onto(known)
        for finding in ready.findings(data):
            warn(str(finding))
        return ready

    def onto(self, known: Array) -> Self:
        """The prepared step, with the shift that takes the slide onto these m/z values."""
        if self.drift is None:
            return self
        reach = _in_ppm(self.tolerance, float(np.median(self.drift.anchors)))
        return replace(self, drift=calibrated(self.drift, known, reach))

    @property
    def _picker(self) -> Picker | None:
        shape = self.drift and self.drift.shape
        return _picker_for(shape, self.kind) if shape else None

    def errors(self, data: Dataset, work: Work) -> Array:
        """``Drift.errors`` for a few pixels of the data that this step is applied to."""
        if (drift := self.drift) is None:
            return np.empty((3, 0))
        cut = Cut(self._picker.snr) if self._picker else Cut()
        (peaks,) = sample_peaks(data, drift.shape, [cut], work, "Comparing peaks", _SHOWN)
        return drift.errors(peaks)

    def picker_of(self, before: Dataset, work: Work) -> Picker | None:
        if not (self.drift and self.drift.shape and self.drift.version > 1):
            return None
        shape = self.own_shape or Picker.learned_from([before], work).shape
        same = shape and shape.as_json() == self.drift.shape.as_json()  # else of another slide
        return Picker(shape, self.kind) if same else None

    def moved_sample(self, before: Dataset, work: Work, label: str, count: int) -> PeakLists:
        drift = self.drift
        assert drift is not None and drift.shape is not None
        cuts = _cuts(drift.shape, before.kind)
        fitted, clear = sample_peaks(before, drift.shape, cuts, work, label, count)
        if not (drift.moves or drift.common.any()):
            return clear
        still = np.zeros((len(fitted), len(drift.warps)))
        moved = drift.straightened(clear, drift.fit(fitted).weights if drift.moves else still)
        return replace(moved, widths=clear.widths)

    def _drift_of(self, data: Dataset, work: Work) -> Drift | None:
        shape = None
        if not (data.kind.centroids or (shape := Picker.learned_from([data], work).shape)):
            return None
        peaks = _LEARNED.of(data, functools.partial(_fitted_sample, data, shape, work))
        if not len(peaks.log_mz):
            return None
        step = 0.0 if shape else max(grid_step(data), rounding_of(peaks))
        tolerance = _in_ppm(self.tolerance, float(mz_of(np.median(peaks.log_mz))))
        return learn(peaks, shape, tolerance, step)

    def _known(self, data: Dataset, work: Work) -> Array | None:
        other = self.reference
        if isinstance(other, str | os.PathLike):
            if locate(other).suffix.lower() in _LISTS:
                return known_values(other)
            other = open_dataset(other)
        if not isinstance(other, Dataset):
            return other
        signs = {slide.metadata.get("polarity") for slide in (data, other)} - {None}
        if len(signs) > 1:
            raise ValueError(f"The reference, {other.name}, has another polarity than this slide.")
        require_unmixed(other)
        drift = drift_in(other) or self._drift_of(other, work)
        if drift is None:
            raise ValueError(f"The reference, {other.name}, has no recurring peaks to align to.")
        return drift.reference

    def findings(self, data: Dataset) -> list[Finding]:
        return wording.findings(self.drift.summary if self.drift else None)

    def layout(self, before: Layout) -> Layout:
        after = replace(before, dtype=float_type(before.dtype))
        if before.own_axes:
            return replace(after, own_mz_dtype=np.dtype(float))
        return replace(after, mz=self._shared_axis(before.mz))

    def kind_after(self, before: Kind) -> Kind:
        return replace(before, dead=())

    @property
    def spares_zeros(self) -> bool:
        return self.drift is None or self.drift.version > 1

    def for_kind(self, kind: Kind) -> Self:
        return replace(self, kind=kind)

    def scratch_bytes(self, points: int) -> int:
        if self.kind.sparse and self.spares_zeros:
            return 96 * points
        return curves.scratch_bytes(lambda longest: 96 * longest, self.kind, points)

    def record(self) -> Entry:
        tolerance = self.tolerance and str(self.tolerance)
        learned = self.drift.as_json() if self.drift else None
        return {"step": self.step, "parameters": {"tolerance": tolerance, "learned": learned}}

    @classmethod
    def own_to_slide(cls, entry: Entry) -> dict[str, str]:
        return {"learned": "Each slide's drift was learned from that slide."}

    @classmethod
    def sentence(cls, entry: Entry) -> str:
        return wording.sentence(_summary(entry))

    @classmethod
    def remarks(cls, entry: Entry, values: Mapping[str, Any]) -> list[str]:
        lines = wording.remarks(summary := _summary(entry))
        moved = summary and summary["verdict"] == "aligned" and "matches" in values
        if moved and (lost := int((values["matches"] == 0).sum())):
            lines.append(
                f"{count_of(lost, 'pixel')} had no match with the recurring peaks, and could not "
                "be aligned."
            )
        return lines

    def _shared_axis(self, mz: Array | None) -> Array | None:
        """An axis with points only at the peaks follows the shift that all pixels share."""
        sparse = self.kind.centroids or self.kind.holes == DROPPED
        if mz is None or not sparse or not self.drift or not self.drift.common.any():
            return mz
        still = self.drift.factors(np.zeros((1, len(self.drift.warps))))
        return self._moved(Block(mz, np.array([0, len(mz)]), mz, True), still)

    def _moved(self, block: Block, factors: Array) -> Array:
        assert self.drift is not None
        return kernels.moved_axes(
            block.point_mz.astype(float), block.offsets, self.drift.knots, factors
        )

    def apply(self, block: Block) -> Block:
        block, drift = block.as_float(), self.drift
        if block.own_axes:
            block = replace(block, mz=block.axis.astype(float, copy=False))
        if drift is None:
            none = np.zeros(len(block))
            return block.emitting(mass_shift=none, matches=none.astype(int), shift_score=none)
        fit = drift.fit(drift.fitted_of(PeakLists.of(block, self._picker)))
        weights = fit.weights if drift.moves else np.zeros_like(fit.weights)
        factors = drift.factors(weights)
        if block.own_axes:
            block = replace(block, mz=self._moved(block, factors))
        elif drift.shape:
            axis = self._shared_axis(block.mz)
            own = factors if axis is block.mz else factors / mz_of(drift.common)
            values = block.in_rising_mz(functools.partial(self._warped, factors=own))
            block = replace(block, values=values, mz=axis)
        else:
            block = self._regridded(block, factors)
        kept = {name: v for name, v in block.per_pixel.items() if not name.startswith("warp.")}
        return replace(block, per_pixel=kept).emitting(
            mass_shift=PPM * (factors.mean(axis=1) - 1),
            matches=fit.matches,
            shift_score=fit.scores,
            **{f"warp.{k}": column for k, column in enumerate(weights.T)},
        )

    def _warped(self, block: Block, factors: Array) -> Array:
        assert self.drift is not None
        knots, parts, top = self.drift.knots, [], 0
        for part in curves.curves_of(block, self.kind):
            out, own = np.empty_like(part.block.values), read_only(factors[top + part.owners])
            kernels.warp_profiles(*part.block.spectra, *part.block.axes, knots, own, out)
            parts.append(out[part.stored])
            top += int(part.owners[-1]) + 1
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _regridded(self, block: Block, factors: Array) -> Block:
        """Each centroid goes whole to the point of the shared axis that is now nearest."""
        axis = self._shared_axis(block.axis)
        assert axis is not None and self.drift is not None
        if not self.drift.moves:
            return replace(block, mz=axis)
        order = np.argsort(axis, kind="stable")
        nearest = order[
            np.searchsorted((axis[order][1:] + axis[order][:-1]) / 2, self._moved(block, factors))
        ]
        sums = np.bincount(block.rows * len(axis) + nearest, block.values, len(block.values))
        return replace(block, mz=axis, values=sums.astype(block.values.dtype))


def _summary(entry: Entry) -> dict[str, Any] | None:
    learned = entry["parameters"]["learned"]
    return learned and {**learned["summary"], "anchors": len(learned["anchors"])}


def drift_in(data: Dataset) -> Drift | None:
    """The drift that the last alignment in a slide's history learned."""
    entries = [entry for entry in data.history if entry["step"] == Alignment.step]
    learned = entries[-1].get("parameters", {}).get("learned") if entries else None
    return Drift.from_json(learned) if learned else None


def shifts_at(drift: Drift, values: Mapping[str, Array], mz: Array) -> Array:
    """``(pixels, len(mz))`` in ppm, from the weights that the step emitted."""
    weights = np.column_stack([values[f"warp.{k}"] for k in range(len(drift.warps))])
    shifts = np.zeros((len(weights), len(mz))) + np.interp(mz, drift.knots, drift.common)
    for column, warp in zip(weights.T, drift.warps, strict=True):
        shifts += column[:, None] * np.interp(mz, drift.knots, warp)
    return PPM * np.expm1(shifts / PPM)


def mass_shifts(data: Dataset, mz: Any, work: Work) -> Array:
    if not any(entry["step"] == Alignment.step for entry in data.history):
        raise ValueError(
            "This slide has not been aligned. Use the result of MSIPreprocessor.align."
        )
    wanted = np.asarray(mz, float)
    if wanted.ndim > 1 or not np.isfinite(wanted).all():
        raise ValueError(f"mz must be one m/z or a list of them, not {mz!r:.80}.")
    if (drift := drift_in(data)) is None:
        return np.zeros((len(data), *wanted.shape))
    lazy = (step.after(before) for before, step in data.stages() if isinstance(step, Alignment))
    aligned = next(lazy, None)
    values = work.values(aligned.source) if aligned else unwrap(data.source)[0].per_pixel
    if "warp.0" not in values:
        raise ValueError(f"{data.name} no longer holds the shifts of its pixels. Align it again.")
    return shifts_at(drift, values, wanted.reshape(-1)).reshape(len(data), *wanted.shape)
