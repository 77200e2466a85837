"""Measuring every compound in every pixel of a slide."""

import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import kernels
from ..core.array_source import ArraySource
from ..core.binning import Bins
from ..core.block import Array, Block, float_type
from ..core.dataset import Dataset
from ..core.parameters import Parameters, number, one_of
from ..core.reductions import mean_spectrum
from ..core.units import Width
from ..core.work import Work
from ..errors import warn
from ..io.record import record_of
from ..version import __version__
from .compound import Compound, with_unique_names
from .compound_list import read_compounds
from .integration import FEWEST_FOR_A_LINE, spacing_parameter
from .peaks import find_compounds
from .table import FeatureTable

_SNR = 5.0
_MOST_NAMED = 8  # compounds in one warning
# By status: what is wrong, what comes of it, and the remedy.
_TROUBLES = {
    "outside": "Outside the slide's m/z range ({range}), so NaN in the table",
    "too narrow": "Windows with too few points for an area, so NaN. Widen the tolerance of",
    "partial": "Partly outside the slide's m/z range ({range}), so the area is incomplete",
    "no line": "Windows of fewer than six points have no baseline subtracted",
}
_UNMEASURED = ("outside", "too narrow")


@dataclass(frozen=True)
class Extraction(Parameters):
    name = "features"

    snr: float | None = number(None, "Least signal-to-noise ratio of a found peak.", 0.01)
    spacing: str = spacing_parameter()
    spectrum_type: str = one_of(
        "auto", "Profiles are integrated; centroids are summed.", ("auto", "profile", "centroid")
    )
    tolerance: Width | None = None

    def listed(self, compounds: Any, decimal: str | None = None) -> list[Compound] | None:
        """The compounds of a file or of tuples; None if they are to be found."""
        if compounds is None:
            return None
        if self.snr is not None:
            raise ValueError("snr is for finding peaks. Give it or a compound list, not both.")
        if isinstance(compounds, str | os.PathLike):
            return read_compounds(compounds, self.tolerance, decimal)
        if not (made := [Compound.of(given, self.tolerance) for given in compounds]):
            raise ValueError("compounds is empty. Leave it out to find peaks.")
        return with_unique_names(made)

    def _is_centroided(self, slide: Dataset) -> bool:
        if self.spectrum_type != "auto":
            return self.spectrum_type == "centroid"
        if slide.kind.centroids:
            warn(
                "The spectra are centroids, so each window is summed and not integrated. "
                "State the spectrum type, centroid or profile, to settle that."
            )
        return slide.kind.centroids

    def _found(self, slide: Dataset, snr: float, centroided: bool, work: Work) -> list[Compound]:
        if not slide.layout.points:
            raise ValueError("Every spectrum is empty, so there are no peaks to find.")
        mz, mean = mean_spectrum(slide, work)
        if (
            centroided and slide.layout.mz is not None
        ):  # neighbours on the axis may be far apart in m/z
            alone = ArraySource(np.nan_to_num(mean)[None], mz)
            bins = Bins.suited_to(Dataset(alone, metadata={"spectrum_type": "centroid"}), Work())
            mz, mean = bins.mz, bins.binned(alone.read(0, 1))
            # The empty bin at each end lets the first and the last centroid be peaks.
            mz, mean = np.pad(mz, 1, "reflect", reflect_type="odd"), np.pad(mean, 1)
        if not (compounds := find_compounds(mz, mean, snr, self.tolerance, centroided)):
            raise ValueError(
                f"The mean spectrum has no peak with a signal-to-noise ratio of {snr:g}. "
                "Lower snr, or give a compound list."
            )
        return compounds

    def measure(
        self,
        slide: Dataset,
        compounds: Sequence[Compound] | None,
        work: Work,
    ) -> FeatureTable:
        source, summed = slide.source, self._is_centroided(slide)
        snr = None if compounds else self.snr or _SNR
        compounds = compounds or self._found(slide, self.snr or _SNR, summed, work)
        windows = [
            np.array([getattr(c, k) for c in compounds]) for k in ("left", "right", "baseline")
        ]
        function = functools.partial(
            _areas, settings=(*windows, self.spacing == "unit", summed, True)
        )
        parts, counts, ends = zip(*work.map(source, function, "Measuring"), strict=True)
        span = min(low for low, _ in ends), max(high for _, high in ends)
        status = tuple(
            _status(compound, count, span, summed, source.layout.own_axes)
            for compound, count in zip(compounds, np.max(counts, axis=0), strict=True)
        )
        areas, unmeasured = np.concatenate(parts), np.isin(status, _UNMEASURED)
        areas[:, unmeasured] = np.nan
        _report(compounds, status, span)
        if gapped := np.count_nonzero((np.isnan(areas) & ~unmeasured).any(axis=1)):
            warn(f"{gapped:,} of {len(areas):,} pixels have a gap in a window, whose area is NaN.")
        known = record_of(slide)
        record = {
            "version": __version__,
            "measure": "sum" if summed else "area",
            "spacing": self.spacing,
            "snr": snr,
            "metadata": known["metadata"],
            "history": known["history"],
        }
        return FeatureTable(areas, slide.coordinates, tuple(compounds), status, record)


def _areas(
    block: Block, start: int, settings: tuple[Any, ...]
) -> tuple[Array, Array, tuple[float, float]]:
    block = block.as_float().sorted()
    mz, starts = block.axes
    areas, counts = kernels.window_areas(*block.spectra, mz, starts, *settings)
    ends = float(mz.min(initial=np.inf)), float(mz.max(initial=-np.inf))
    return areas.astype(float_type(block.values.dtype), copy=False), counts, ends


def _status(
    compound: Compound, count: int, span: tuple[float, float], summed: bool, own_axes: bool
) -> str:
    """``count`` is the most points that any pixel has in the window."""
    if compound.right < span[0] or compound.left > span[1]:
        return "outside"
    if summed or (own_axes and not count):  # an empty window means that nothing was detected
        return "ok"
    if count < 2:
        return "too narrow"
    if compound.left < span[0] or compound.right > span[1]:
        return "partial"
    return "no line" if compound.baseline and count < FEWEST_FOR_A_LINE else "ok"


def _report(
    compounds: Sequence[Compound], status: Sequence[str], span: tuple[float, float]
) -> None:
    for trouble, text in _TROUBLES.items():
        names = [c.name for c, found in zip(compounds, status, strict=True) if found == trouble]
        if names:
            more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
            text = text.format(range=f"{span[0]:g} to {span[1]:g}")
            warn(f"{text}: {', '.join(names[:_MOST_NAMED])}{more}.")
