"""Measuring every compound in every pixel of a slide."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.array_source import ArraySource
from ..core.binning import Bins
from ..core.block import Block
from ..core.curves import curves_of
from ..core.dataset import Dataset, Entry
from ..core.kind import DROPPED, STATED, UNKNOWN_TYPE
from ..core.means import mean_spectrum
from ..core.mixtures import require_unmixed
from ..core.naming import axis_name
from ..core.parameters import Parameters, number, one_of
from ..core.source import Processed
from ..core.sparse import compacted
from ..core.units import Width
from ..core.work import Work
from ..errors import warn
from ..io.record import ANDI_KEY, record_of
from ..tables.areas import Areas
from ..tables.compound import Compound, with_unique_names
from ..tables.compound_list import read_compounds
from ..tables.table import FeatureTable, slide_view
from ..tracing.isotopologues import require_mass_axis
from ..version import __version__
from .feet import feet_of
from .finding import Feature, Search, find_features
from .integration import spacing_parameter
from .mean_peaks import find_compounds
from .measuring import Measured, measured
from .window_checks import WindowChecks
from .windows import Windows

_SNR = 5.0
_FEWEST_PIXELS = 4  # in which peaks can show that they recur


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

    def _as_stated(self, slide: Dataset, compounds: Sequence[Compound] | None) -> Dataset:
        if self.spectrum_type != "auto":
            return replace(slide, metadata=slide.metadata | {"spectrum_type": self.spectrum_type})
        known = compounds and all(isinstance(compound, Feature) for compound in compounds)
        # Without a file, the metadata can only be the user's word.
        word = slide.metadata.get(STATED) if slide.source.files else slide.stated
        known = known or word == "centroid"
        if slide.kind.centroids and not known and "pick_peaks" not in slide.steps_so_far:
            warn(
                "The spectra are centroids, so each window is summed and not integrated. "
                "State the spectrum type, centroid or profile, to settle that."
            )
        elif slide.kind.name is None and slide.layout.points:
            warn(UNKNOWN_TYPE)
        return slide

    def _found(self, slide: Dataset, work: Work) -> tuple[Sequence[Compound], float | None]:
        """The windows, and the signal-to-noise ratio if they come from the mean spectrum."""
        if not slide.layout.points:
            raise ValueError("Every spectrum is empty, so there are no peaks to find.")
        snr, recurring = self.snr or _SNR, self.snr is None
        by_mean = not recurring or len(slide) < _FEWEST_PIXELS or ANDI_KEY in slide.metadata
        if by_mean and (peaks := self._peaks_of_the_mean(slide, snr, work)):
            return peaks, snr
        if recurring and (slide.kind.centroids or not by_mean):
            if ions := find_features([slide], Search().min_frequency, work):
                return [replace(f, tolerance=self.tolerance or f.tolerance) for f in ions], None
            raise ValueError(
                "The spectra have no peak that recurs. Give snr, to take the peaks of the mean "
                "spectrum, or a compound list."
            )
        raise ValueError(
            f"The mean spectrum has no peak with a signal-to-noise ratio of {snr:g}. "
            "Lower snr, or give a compound list."
        )

    def _peaks_of_the_mean(self, slide: Dataset, snr: float, work: Work) -> list[Compound]:
        (mz, mean), kind = mean_spectrum(slide, work), slide.kind
        if kind.centroids and slide.layout.mz is not None:  # neighbours may be far apart in m/z
            alone = ArraySource(np.nan_to_num(mean)[None], mz)
            bins = Bins.suited_to(Dataset(alone, metadata={"spectrum_type": "centroid"}), Work())
            mz, mean = bins.mz, bins.binned(alone.read(0, 1))
            # The empty bin at each end lets the first and the last centroid be peaks.
            mz, mean = np.pad(mz, 1, "reflect", reflect_type="odd"), np.pad(mean, 1)
        elif kind.holes == DROPPED and slide.layout.mz is not None:
            whole = next(curves_of(Block.dense(mean[None], mz).sorted(), kind)).block
            mz, mean = whole.axis, whole.values
        return find_compounds(mz, mean, snr, self.tolerance, kind.centroids)

    def measure(
        self,
        slide: Dataset,
        compounds: Sequence[Compound] | None,
        work: Work,
        folder: Path | None = None,
        check: Callable[[int], None] = lambda columns: None,
    ) -> FeatureTable:
        """A large table waits in a temporary file, which is in ``folder`` if that is given.

        ``check`` may refuse the number of found peaks, before they are measured.
        """
        require_unmixed(slide)
        stated, snr = self._as_stated(slide, compounds), None
        if not compounds:
            compounds, snr = self._found(stated, work)
            if ANDI_KEY in slide.metadata:  # peaks in a text file are mz_ whatever its axis
                compounds = [replace(c, name=c.name.replace("mz_", "time_")) for c in compounds]
            check(len(compounds))
        found = self.into(Areas(len(compounds), folder=folder), stated, compounds, work)
        record = self.record(stated) | found.findings
        record |= {"snr": snr, "metadata": record_of(slide)["metadata"]}
        name, tic = Path(slide.name).stem if slide.source.files else "slide", found.values["tic"]
        view = slide_view(
            found.areas, slide.coordinates, compounds, found.status, record, tic, name
        )
        return FeatureTable._of(view)

    def _spacing(self, slide: Dataset) -> str:
        """What to integrate over.

        Bins that hold sums are added up, since their area over m/z would depend on their width.
        """
        summed = not slide.kind.centroids and has_summed_bins(slide.history)
        return "unit" if summed else self.spacing

    def record(self, slide: Dataset) -> dict[str, Any]:
        known = record_of(slide)
        return {
            "version": __version__,
            "measure": "sum" if slide.kind.centroids else "area",
            "spacing": self._spacing(slide),
            "snr": None,
            "metadata": known["metadata"],
            "history": known["history"],
        }

    def into(
        self, areas: Areas, slide: Dataset, compounds: Sequence[Compound], work: Work
    ) -> Measured:
        """Measure the compounds into ``areas``, after any runs that an interrupted pass left."""
        require_mass_axis(compounds, axis := axis_name(slide.metadata))
        read = compacted(slide) if isinstance(slide.source, Processed) else slide
        feet = feet_of(compounds, read, work)
        windows = Windows(compounds, read.kind, self._spacing(slide) == "unit", feet)
        # The lines of features are not checked again, since thousands of them may be crowded.
        lined = np.array([bool(self.tolerance) or not isinstance(c, Feature) for c in compounds])
        checks = WindowChecks(windows, lined & np.isnan(feet), len(slide), axis)
        return measured(read, areas, checks, [compound.name for compound in compounds], work)


def has_summed_bins(history: Sequence[Entry]) -> bool:
    binnings = [entry for entry in history if entry["step"] == "resample"]
    return any(entry.get("parameters", {}).get("keep", "sum") == "sum" for entry in binnings)
