"""What is learned of a slide's drift, and how that gives one pixel's warp."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ... import kernels
from ...core.block import Array
from ...peaks.peak_lists import PPM, PeakLists, mz_of, place_of
from ...peaks.peak_shape import PeakShape

KNOTS = 65
_VERSION = 1
_LEAST_RANGE = 1e5  # ppm, over which a stray peak may lie though there is only one anchor
_AROUND = 8  # anchors on each side, that give the chance of a match


class Fit(NamedTuple):
    weights: Array  # (pixels, warps)
    spreads: Array  # their covariance
    matches: Array
    owners: Array  # for each peak: its anchor, or a negative number
    scores: Array  # and while learning, its residual in deviations


def knots_between(low: float, high: float) -> Array:
    """Even in the square root of m/z, as flight time is."""
    return np.linspace(np.sqrt(low), np.sqrt(max(high, 1.001 * low)), KNOTS) ** 2


def along(knots: Array, mz: Array) -> Array:
    return np.interp(mz, knots, np.linspace(-1, 1, len(knots)))


@dataclass(frozen=True)
class Drift:
    """A pixel's shift in ppm, at the ``knots``, is a mix of ``warps`` plus the ``common`` one."""

    knots: Array  # m/z
    warps: Array  # each is one standard deviation of the slide's drift
    common: Array  # from the reference to the slide's own consensus
    anchors: Array  # the m/z of that consensus
    looseness: Array  # of each anchor: the variance of its peaks over the usual one
    strengths: Array  # with ``deviations``: the error of a peak's place, in ppm at the first knot
    deviations: Array
    power: float  # of m/z, by which that error changes
    tolerance: float  # ppm
    moves: bool = True  # if not, only the common shift is taken out
    shape: PeakShape | None = None  # of profiles
    summary: dict[str, Any] = field(default_factory=dict)  # for people; the fit does not use it

    @cached_property
    def spacings(self) -> Array:
        """Of the anchors around each, in ppm."""
        places, own = place_of(self.anchors), np.arange(len(self.anchors))
        first, last = np.clip([own - _AROUND, own + _AROUND], 0, len(own) - 1)
        apart = (places[last] - places[first] + 2 * self.tolerance) / (last - first + 1)
        return apart + _LEAST_RANGE / len(own) ** 2

    @cached_property
    def _at_anchors(self) -> tuple[Array, Array, Array, Array, Array]:
        basis = np.array([np.interp(self.anchors, self.knots, w) for w in self.warps])
        places, at = place_of(self.anchors), along(self.knots, self.anchors)
        return places, self.looseness, at, basis, self.spacings

    def deviations_of(self, peaks: PeakLists) -> Array:
        logs = np.interp(peaks.strengths, self.strengths, np.log(self.deviations))
        return np.exp(logs + self.power * (peaks.places - place_of(self.knots[0])) / PPM)

    def fit(self, peaks: PeakLists, learning: bool = False) -> Fit:
        variances = self.deviations_of(peaks) ** 2
        lists = peaks.places, peaks.strengths, variances, peaks.offsets
        return Fit(*kernels.fit_shifts(*lists, *self._at_anchors, float(self.tolerance), learning))

    def factors(self, weights: Array) -> Array:
        """``(pixels, knots)``: the measured over the true m/z."""
        shifts = np.zeros((len(weights), len(self.knots)))
        for column, warp in zip(weights.T, self.warps, strict=True):  # a product's order may vary
            shifts += column[:, None] * warp
        factors = mz_of(shifts + self.common)
        # On a very short axis a warp could fold over; then the pixel is left to the common shift.
        factors[(np.diff(factors * self.knots) <= 0).any(axis=1)] = mz_of(self.common)
        return factors

    def straightened(self, peaks: PeakLists, weights: Array) -> PeakLists:
        factors = self.factors(weights)
        mz = kernels.moved_axes(mz_of(peaks.places), peaks.offsets, self.knots, factors)
        return PeakLists(place_of(mz), peaks.strengths, peaks.offsets)

    def errors(self, peaks: PeakLists) -> Array:
        """Of the peaks that match: their m/z, and their ppm from it before and after the warp."""
        fit = self.fit(peaks)
        straight = self.straightened(peaks, fit.weights if self.moves else 0 * fit.weights)
        mz = self.reference[fit.owners[matched := fit.owners >= 0]]
        return np.array([mz, *(each.places[matched] - place_of(mz) for each in (peaks, straight))])

    @property
    def reference(self) -> Array:
        """The anchors on the scale of the result."""
        return self.anchors / np.interp(
            self.anchors, self.knots * mz_of(self.common), mz_of(self.common)
        )

    def as_json(self) -> dict[str, Any]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        plain = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in values.items()}
        return {"version": _VERSION, **plain, "shape": self.shape.as_json() if self.shape else None}

    @classmethod
    def from_json(cls, given: Any) -> Self:
        try:
            arrays = [np.array(given[each.name], float) for each in fields(cls)[:7]]
            knots, warps, common, anchors, looseness, strengths, deviations = arrays
            power, tolerance = float(given["power"]), float(given["tolerance"])
            sound = (
                given["version"] == _VERSION
                and all(np.isfinite(values).all() for values in arrays)
                and np.isfinite([power, tolerance]).all()
                and warps.shape[1:] == common.shape == knots.shape == (len(knots),)
                and anchors.shape == looseness.shape == (len(anchors),)
                and strengths.shape == deviations.shape == (len(strengths),)
                and (np.diff(anchors) >= 0).all()
                and min(knots[0], *np.diff(knots), anchors[0], tolerance) > 0
                and min(looseness.min(), deviations.min(), len(warps), len(knots) - 1) > 0
            )
            if sound:
                shape = given["shape"] and PeakShape.from_json(given["shape"])
                rest = power, tolerance, bool(given["moves"]), shape, dict(given["summary"])
                return cls(knots, warps, common, anchors, looseness, strengths, deviations, *rest)
        except (LookupError, TypeError, ValueError):
            pass
        raise ValueError("The recorded alignment is damaged, or comes from a newer massflow.")
