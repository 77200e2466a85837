"""What the raw areas say of each pixel and ion. The verbs of a table go by these scores."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..core.block import Array
from .areas import Overlaps, Sampler, SlideAreas
from .cells import finite
from .compound import Compound
from .isotope_peaks import IsotopePeaks, find_isotope_peaks
from .lattice import Lattice
from .samples import Samples
from .sections import find_sections
from .structure import PixelSample
from .tissue import Survey, Tissue, find_tissue

_BACKGROUND = 2.0  # standard errors, by which a background ion's ratio lies under ``_ENRICHED``
_ENRICHED = 1.1  # on the tissue over off it; a contaminant that is everywhere alike stays under it
_POOLED_PIXELS, _POOLED_CELLS = 8192, 2**24


@dataclass(frozen=True)
class _OfSlide:
    tissue: Tissue
    sections: Array
    structure: Array
    means: Array  # (2, ions): on the tissue and off it, over the slide's mean signal
    background: Array  # NaN where this slide cannot tell
    some: Array  # rows in random order, on the same scale


def _background(on: Array, off: Array) -> Array:
    """By how many standard errors each ion is less than enriched on the tissue, in one slide.

    The slide can tell if that is significant, or if it would be for an ion halved on the tissue.
    """
    expected = _ENRICHED * off.mean(axis=0, dtype=float)
    errors = np.sqrt(on.var(axis=0) / len(on) + _ENRICHED**2 * off.var(axis=0) / len(off))
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = (expected - on.mean(axis=0, dtype=float)) / errors
    tells = (np.abs(scores) > _BACKGROUND) | (expected / 2 > 2 * _BACKGROUND * errors)
    return np.where(tells, scores, np.nan)


def _of_slide(slide: SlideAreas, ions: int, kept: int) -> _OfSlide:
    lattice = Lattice.of(slide.coordinates)
    survey, sample = Survey(lattice, ions), PixelSample.of(len(slide), lattice.pairs, ions)
    sampler = Sampler(sample.pixels)
    for cells in slide.areas:
        survey.add(cells)
        sampler.add(cells)
    tissue, areas = find_tissue(slide, survey), finite(sampler.matrix().astype(np.float32))
    means, background = np.zeros((2, ions)), np.full(ions, np.nan)
    areas /= max(np.abs(areas).mean(dtype=float), 1e-30)
    signal, flags = areas.any(axis=1), tissue.flags[sample.pixels]
    if tissue.known and min((flags & signal).sum(), (~flags & signal).sum()) > 1:
        on, off = areas[flags & signal], areas[~flags & signal]
        means[:], background = (on.mean(axis=0), off.mean(axis=0)), _background(on, off)
    some = areas[np.random.default_rng(0).permutation(np.flatnonzero(signal))[:kept]]
    sections = find_sections(lattice, tissue.flags, slide.measured_areas)
    return _OfSlide(tissue, sections, sample.morans_i(areas), means, background, some)


class Scores:
    """The scores of a raw table. They are worked out on first use, in two passes over its areas."""

    def __init__(self, slides: Sequence[SlideAreas], compounds: Sequence[Compound]) -> None:
        self.slides, self.compounds = slides, compounds

    def __getstate__(self) -> dict[str, Any]:
        """After unpickling they are worked out again, since another release may have made them."""
        return {"slides": self.slides, "compounds": self.compounds}

    def as_arrays(self) -> dict[str, Array]:
        """All the scores as named arrays, which ``restore`` takes back."""
        parts = {name: getattr(self, name) for name in ("of_pixels", "of_slides", "of_ions")}
        parts |= {"overlaps": vars(self.overlaps)} if self.overlaps else {}
        return {f"{name}.{key}": v for name, part in parts.items() for key, v in part.items()}

    def restore(self, arrays: Mapping[str, Array]) -> None:
        parts = defaultdict[str, dict[str, Array]](dict)
        for name, values in arrays.items():
            parts[name.partition(".")[0]][name.partition(".")[2]] = values
        self.of_pixels, self.of_slides = parts["of_pixels"], parts["of_slides"]
        self.of_ions = parts["of_ions"]
        self.overlaps = Overlaps(**parts["overlaps"]) if parts["overlaps"] else None

    @cached_property
    def _each(self) -> list[_OfSlide]:
        ions = len(self.compounds)
        kept = max(min(_POOLED_PIXELS, _POOLED_CELLS // ions) // len(self.slides), 8)
        return [_of_slide(slide, ions, kept) for slide in self.slides]

    @cached_property
    def of_slides(self) -> dict[str, Array]:
        """Three flags for each slide.

        ``drawn`` says that the user gave a mask, ``outlined`` that the tissue was drawn or found,
        and ``margin`` that pixels with signal lie on both sides of that outline.
        """
        return {
            "drawn": np.array([each.tissue.drawn for each in self._each]),
            "outlined": np.array([each.tissue.known for each in self._each]),
            "margin": np.array([each.means.any() for each in self._each]),
        }

    @cached_property
    def of_pixels(self) -> dict[str, Array]:
        scores = np.concatenate([each.tissue.scores for each in self._each], dtype=float)
        flags = np.concatenate([each.tissue.flags for each in self._each])
        sections = np.concatenate([each.sections for each in self._each])
        return {"tissue": flags, "tissue_score": scores.round(3), "section": sections}

    @property
    def sections(self) -> list[Array]:
        """For each slide, the section of each pixel, or 0 for none."""
        return np.split(self.of_pixels["section"], np.cumsum(list(map(len, self.slides)))[:-1])

    @cached_property
    def samples(self) -> Samples:
        """The sample of each pixel. The sections are found only if a sheet's rows name them."""
        named = any(row.point for slide in self.slides for row in slide.rows)
        return Samples.of(self.slides, self.sections if named else [np.empty(0)] * len(self.slides))

    @cached_property
    def _isotopes(self) -> IsotopePeaks:
        mz, rights = np.array([(each.mz, each.right) for each in self.compounds]).T
        rows = np.concatenate([each.some for each in self._each])
        return find_isotope_peaks(mz, rights - mz, rows)

    @cached_property
    def overlaps(self) -> Overlaps | None:
        return self._isotopes.overlaps

    @cached_property
    def of_ions(self) -> dict[str, Array]:
        on, off = np.sum([each.means for each in self._each], axis=0)
        structures = np.array([each.structure for each in self._each])
        with np.errstate(divide="ignore", invalid="ignore"):
            return {
                "parent": self._isotopes.parents,
                "tissue_ratio": on / off,
                "structure": np.nansum(structures, axis=0) / np.isfinite(structures).sum(axis=0),
                "charge": self._isotopes.charges,
                "isotope_score": self._isotopes.scores,
                "isotope_share": self._isotopes.shares,
                "background_score": np.fmin.reduce([each.background for each in self._each]),
            }

    @property
    def background(self) -> Array:
        """Whether each ion is evidently no more intense on the tissue than off it."""
        return self.of_ions["background_score"] > _BACKGROUND
