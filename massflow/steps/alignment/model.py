"""What is learned of a slide's drift, and how that gives one pixel's warp."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ... import kernels
from ...core.block import Array, Block
from ...peaks.peak_lists import PPM, PeakLists, log_of, mz_of
from ...peaks.peak_shape import PeakShape

KNOTS = 65
FITTED_PEAKS = 256  # the tallest of a pixel; the others add more strays than precision
EVIDENCE = np.log(1000)  # the Bayes factor that moves a pixel: chance gives it to one in so many
BINS, TILTS = 16, 12  # of the vote, as in its kernel; and the most bins by which it tilts
_STRAY_ODDS = 8.0  # strays for each peak of an anchor, where a fit weighs them
FARTHEST = 3e4  # ppm, of any search
_WIDER = 4 ** np.arange(1, 5)  # tolerances, in which a pixel that matches nothing is looked for
_LEAST_RANGE = 1e5  # ppm, over which a stray peak may lie though there is only one anchor
_AROUND = 8  # anchors on each side, that give their spacing
# The stored name of each array.
_STORED = {
    **{name: name for name in ("knots", "warps", "common", "anchors")},
    **{"variance_ratios": "looseness", "log_snr": "strengths", "sigmas": "deviations"},
}


class Fit(NamedTuple):
    weights: Array  # (pixels, warps)
    covariances: Array
    matches: Array
    evidence: Array  # (pixels, 2): log Bayes factors of moving and of staying, over chance
    widenings: Array  # of the prior: over 1 for a pixel that was found beyond the tolerance
    owners: Array  # for each peak: its anchor, or a negative number
    residuals: Array  # and while learning, its distance from that in sigmas

    @property
    def scores(self) -> Array:
        """log10 of the Bayes factor of moving, over the better of staying and chance."""
        moving, staying = self.evidence.T
        return np.maximum(moving - np.maximum(staying, 0), -99) / np.log(10)


def knots_between(low: float, high: float) -> Array:
    """Knots that are evenly spaced in the square root of m/z, as flight time is."""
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
    variance_ratios: Array  # of each anchor's peaks, over the usual variance
    log_snr: Array  # with ``sigmas``: the error of a peak's m/z, in ppm at the first knot
    sigmas: Array
    power: float  # of m/z, by which that error changes
    tolerance: float  # ppm
    moves: bool = True  # if not, only the common shift is taken out
    shape: PeakShape | None = None  # of profiles
    summary: dict[str, Any] = field(default_factory=dict)  # for people; the fit does not use it
    # Of each anchor: its share of the ions' peaks over the density of all peaks there, in ppm.
    rarities: Array | None = None
    heights: Array | None = None  # of each anchor: the mean log_snr of its peaks
    searches: bool = False  # whether a pixel may lie beyond the tolerance
    version: int = 2  # 1 fits all peaks, and moves a pixel on any evidence

    @cached_property
    def spacings(self) -> Array:
        """How far apart the anchors lie around each anchor, in ppm."""
        log_mz, own = log_of(self.anchors), np.arange(len(self.anchors))
        first, last = np.clip([own - _AROUND, own + _AROUND], 0, len(own) - 1)
        apart = (log_mz[last] - log_mz[first] + 2 * self.tolerance) / (last - first + 1)
        return apart + _LEAST_RANGE / len(own) ** 2

    @cached_property
    def _at_anchors(self) -> tuple[Array, Array, Array, Array]:
        basis = np.array([np.interp(self.anchors, self.knots, w) for w in self.warps])
        return log_of(self.anchors), self.variance_ratios, along(self.knots, self.anchors), basis

    def sigmas_of(self, peaks: PeakLists) -> Array:
        logs = np.interp(peaks.log_snr, self.log_snr, np.log(self.sigmas))
        return np.exp(logs + self.power * (peaks.log_mz - log_of(self.knots[0])) / PPM)

    def fitted_of(self, peaks: PeakLists) -> PeakLists:
        """The peaks of each pixel that ``fit`` uses."""
        if self.version > 1:
            return peaks.distinct().tallest(FITTED_PEAKS)
        return peaks if self.shape else peaks.over_mean()

    def fit(self, peaks: PeakLists, learning: bool = False) -> Fit:
        fit = self._within(peaks, 1, EVIDENCE if self.version > 1 else 0.0, learning)
        lost = np.flatnonzero((fit.evidence.max(axis=1) <= EVIDENCE) & (peaks.counts > 2))
        for wider in _WIDER[self.tolerance * _WIDER < FARTHEST] if self.searches else ():
            if not len(lost):
                break
            # A jump is itself a rare event, and needs that much more evidence.
            far = self._within(some := peaks.take(lost), wider, 2 * EVIDENCE, learning)
            found = np.asarray(far.weights.any(axis=1))
            for ours, theirs in zip(fit[:5], far[:5], strict=True):
                ours[lost[found]] = theirs[found]
            at = Block(peaks.log_mz, peaks.offsets).positions(lost[found])
            for ours, theirs in zip(fit[5:], far[5:], strict=True):
                ours[at] = theirs[found[some.pixels]]
            lost = lost[~found]
        return fit

    def _within(self, peaks: PeakLists, wider: float, least: float, learning: bool) -> Fit:
        """The same drift, with the tolerance and the warps widened by a factor."""
        anchors, basis = self._at_anchors[:3], self._at_anchors[3]
        apart = self.spacings if self.rarities is None else self.rarities
        lists = peaks.log_mz, peaks.log_snr, self.sigmas_of(peaks) ** 2, peaks.offsets
        tilts, stray_odds = TILTS, 0.0
        if self.version > 1:
            tilt = np.linalg.norm(self.warps[:, -1] - self.warps[:, 0]) / 2
            tilts, stray_odds = min(int(3 * tilt / self.tolerance * BINS) + 1, TILTS), _STRAY_ODDS
        search = float(self.tolerance * wider), tilts
        settings: Any = basis * wider, apart, *search, stray_odds, least, learning
        weights, covariances, matches, evidence, *of_peaks = kernels.fit_shifts(
            *lists, *anchors, *settings
        )
        scaled = weights * wider, covariances * wider**2
        return Fit(*scaled, matches, evidence, np.full(len(peaks), float(wider)), *of_peaks)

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
        mz = kernels.moved_axes(mz_of(peaks.log_mz), peaks.offsets, self.knots, factors)
        return PeakLists(log_of(mz), peaks.log_snr, peaks.offsets)

    def errors(self, peaks: PeakLists) -> Array:
        """Of the peaks that match: their m/z, and their ppm from it before and after the warp."""
        fit = self.fit(peaks := self.fitted_of(peaks))
        straight = self.straightened(peaks, fit.weights if self.moves else 0 * fit.weights)
        mz = self.reference[fit.owners[matched := fit.owners >= 0]]
        return np.array([mz, *(each.log_mz[matched] - log_of(mz) for each in (peaks, straight))])

    @property
    def reference(self) -> Array:
        """The anchors on the scale of the result."""
        return self.anchors / np.interp(
            self.anchors, self.knots * mz_of(self.common), mz_of(self.common)
        )

    def as_json(self) -> dict[str, Any]:
        plain = ("version", "power", "tolerance", "moves", "summary")
        stored = {key: getattr(self, name).tolist() for name, key in _STORED.items()}
        stored |= {name: getattr(self, name) for name in plain}
        stored["shape"] = self.shape.as_json() if self.shape else None
        if self.rarities is not None and self.heights is not None:
            stored |= {"rarities": self.rarities.tolist(), "heights": self.heights.tolist()}
            stored["searches"] = self.searches
        return stored

    @classmethod
    def from_json(cls, given: Any) -> Self:
        try:
            values: dict[str, Any] = {n: np.array(given[key], float) for n, key in _STORED.items()}
            values |= {name: float(given[name]) for name in ("power", "tolerance")}
            if given["version"] == 2:
                values |= {name: np.array(given[name], float) for name in ("rarities", "heights")}
            if given["version"] in (1, 2) and all(np.isfinite(v).all() for v in values.values()):
                drift = cls(
                    **values,
                    moves=bool(given["moves"]),
                    shape=given["shape"] and PeakShape.from_json(given["shape"]),
                    summary=dict(given["summary"]),
                    searches=bool(given.get("searches")),
                    version=given["version"],
                )
                if drift._is_sound():
                    return drift
        except (LookupError, TypeError, ValueError):
            pass
        raise ValueError("The recorded alignment is damaged, or comes from a newer massflow.")

    def _is_sound(self) -> bool:
        knots, anchors = self.knots, self.anchors
        of_anchors = [a for a in (self.variance_ratios, self.rarities) if a is not None]
        return bool(
            self.warps.shape[1:] == self.common.shape == knots.shape == (len(knots),)
            and all(a.shape == (len(anchors),) and a.min() > 0 for a in (anchors, *of_anchors))
            and (self.heights is None or self.heights.shape == anchors.shape)
            and self.log_snr.shape == self.sigmas.shape == (len(self.log_snr),)
            and (np.diff(anchors) >= 0).all()
            and min(knots[0], *np.diff(knots), self.tolerance) > 0
            and min(self.sigmas.min(), len(self.warps), len(knots) - 1) > 0
        )
