"""A table of peak areas, pixels by ions, and the verbs that make it ready for statistics."""

import copy
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.block import Array
from ..core.grid import chosen_among, chosen_pixels
from ..core.naming import pixel_names
from ..core.remote import StorageOptions, locate
from ..errors import suggestion, warn
from ..jobs.files import staged
from ..tracing.isotope_layers import IsotopeLayers
from ..tracing.isotopologues import is_traced
from . import frames, normalizing
from .compound import Compound, index_of
from .rows import SlideAreas, View, in_blocks
from .scores import BACKGROUND, Scores
from .spatial import to_spatialdata
from .spool import Spool
from .tissue import no_margin
from .writing import list_writer, table_writer

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from spatialdata import SpatialData

_LARGEST_DENSE = 2**28  # cells; in an AnnData in memory, a larger table is sparse if that helps


class _Areas:
    """A field that may be given rows on disk, which become an array only once it is asked for."""

    def __set__(self, table: "FeatureTable", areas: Array | Spool | View) -> None:
        table._rows = areas

    def __get__(self, table: "FeatureTable | None", owner: type) -> Any:
        if table is None:
            return self
        if isinstance(table._rows, Spool | View):
            table._rows = table._rows.whole()
        return table._rows


@dataclass(eq=False, repr=False)
class FeatureTable:
    """``areas`` is ``(pixels, compounds)``, with pixels in the order of ``coordinates``.

    ``pixels`` and ``ions`` describe its rows and columns. Each verb returns a new table and adds
    to its ``record``; where it has no evidence, it changes nothing and warns. Each of
    ``compounds`` has ``name``, ``mz``, ``tolerance``, ``baseline``, ``left`` and ``right``.
    ``status`` has "ok" for each, or what is wrong with its window, and ``tic`` is each pixel's
    total ion current. A large table stays on disk until ``areas`` is used.
    """

    areas: Array
    coordinates: Array
    compounds: tuple[Compound, ...]
    status: tuple[str, ...]
    record: dict[str, Any]
    tic: Array | None = None

    if TYPE_CHECKING:
        _rows: Any = None
    _name = "slide"  # of a table of one slide
    _described = False  # whether its files hold ``pixels`` and ``ions``, or only the coordinates
    _known_pixels = _known_ions = None  # type: DataFrame | None

    @classmethod
    def _of_slides(
        cls,
        slides: Sequence[SlideAreas],
        compounds: Sequence[Compound],
        status: Sequence[str],
        record: dict[str, Any],
    ) -> "FeatureTable":
        view: Any = View.of(slides, len(compounds))
        places = np.concatenate([slide.coordinates for slide in slides])
        tic = np.concatenate([slide.values["tic"] for slide in slides])
        table = cls(view, places, tuple(compounds), tuple(status), record, tic)
        table._view, table._described = view, True
        return table

    @cached_property
    def _view(self) -> View:
        metadata, values = self.record.get("metadata", {}), {"tic": self.tic}
        named = pixel_names(metadata, len(self.coordinates)) | ({} if self.tic is None else values)
        slide = SlideAreas(self._name, self._rows, self.coordinates, metadata, named)
        return View.of([slide], len(self.compounds))

    @cached_property
    def _scores(self) -> Scores:
        return Scores(self._view.slides, self.compounds)

    @property
    def names(self) -> list[str]:
        return [compound.name for compound in self.compounds]

    @property
    def pixels(self) -> "DataFrame":
        """A row for each pixel: sample, x, y, z, tissue, region, the sheet's columns, scores."""
        if self._known_pixels is None:
            self._known_pixels = frames.of_pixels(self._view, self._scores)
        return self._known_pixels

    @property
    def ions(self) -> "DataFrame":
        """A row for each ion: name, mz, frequency, isotope_of, tissue_ratio, structure, and scores.

        ``isotope_of`` names the monoisotopic ion, or is missing. ``tissue_ratio`` is the mean on
        the tissue over that off it, and ``structure`` is Moran's I. All are of the raw areas.
        """
        if self._known_ions is None:
            self._known_ions = frames.of_ions(self._view, self._scores, self.status)
        return self._known_ions

    def __repr__(self) -> str:
        return f"<FeatureTable: {len(self.coordinates):,} pixels, {len(self.names):,} compounds>"

    def _then(
        self, entry: dict[str, Any], pixels: Array | None = None, ions: Array | None = None
    ) -> "FeatureTable":
        """With the flagged pixels and ions, and the verb in its record."""
        rows, columns = (
            np.arange(count) if flags is None else np.flatnonzero(flags)
            for flags, count in ((pixels, len(self.coordinates)), (ions, len(self.compounds)))
        )
        if not len(rows) or not len(columns):
            raise ValueError(f"{entry['verb']} would leave no {'ion' if len(rows) else 'pixel'}.")
        parents = np.array([compound.parent for compound in self.compounds])
        if split := set(parents[columns]) & set(np.delete(parents, columns)) - {""}:
            raise ValueError(
                f"The isotopologues of {min(split)} belong together. Keep all or none."
            )
        scores, table = self._scores, copy.copy(self)
        table._view = table._rows = self._view.take(rows, columns)
        table._scores, table._described = scores, True
        table.coordinates, table.tic = self.coordinates[rows], self.tic
        table.compounds = tuple(self.compounds[k] for k in columns)
        table.status = tuple(self.status[k] for k in columns)
        if self.tic is not None:
            table.tic = self.tic[rows]
        if self._known_pixels is not None:
            table._known_pixels = self._known_pixels.iloc[rows].reset_index(drop=True)
        if self._known_ions is not None:
            table._known_ions = self._known_ions.iloc[columns].reset_index(drop=True)
        entry |= {"pixels": [len(self.coordinates), len(rows)]}
        entry |= {"ions": [len(self.compounds), len(columns)]}
        table.record = self.record | {"verbs": [*self.record.get("verbs", ()), entry]}
        return table

    def select(
        self, pixels: ArrayLike | None = None, ions: ArrayLike | None = None
    ) -> "FeatureTable":
        """Some pixels or ions, in their order here.

        Each takes one bool for each, or indices. ``ions`` takes names too, and in a table of one
        slide ``pixels`` takes an image.
        """
        if pixels is not None and len(self._view.slides) == 1:
            pixels = chosen_pixels(pixels, self.coordinates, "pixels")
        elif pixels is not None:
            pixels = chosen_among(pixels, len(self.coordinates), "pixels")
        if ions is not None:
            if len(names := np.ravel(ions)) and isinstance(names[0], str):
                ions = [index_of(self.compounds, str(name)) for name in names]
            ions = chosen_among(ions, len(self.compounds), "ions")
        return self._then({"verb": "select"}, pixels, ions)

    def _without_margin(self) -> list[str]:
        slides, margins = self._view.slides, self._scores.margins
        return [slides[k].sample for k in np.unique(self._view.owners) if not margins[k]]

    def on_tissue(self) -> "FeatureTable":
        """Without the pixels off the tissue. A slide that shows no margin keeps all."""
        if whole := self._without_margin():
            warn(no_margin(whole))
        kept = self._scores.of_pixels["tissue"][self._view.pixels]
        kept |= np.array([not margin for margin in self._scores.margins])[self._view.owners]
        return self._then({"verb": "on_tissue", "without_margin": whole}, kept)

    def without_background(self) -> "FeatureTable":
        """Without the ions that are evidently no more intense on the tissue than off it."""
        if not (margins := sum(map(bool, self._scores.margins))):
            warn("No slide shows a margin, so no ion is known to be background. All stay.")
        dropped = self._scores.of_ions["background_score"][self._view.ions] > BACKGROUND
        return self._then({"verb": "without_background", "margins": margins}, None, ~dropped)

    def deisotope(self) -> "FeatureTable":
        """Without the isotope peaks of other ions. Their areas are not added to those."""
        if is_traced(self.compounds):
            raise ValueError("This table traces a label, so its isotope peaks are the result.")
        kept = self._scores.isotopes.parents[self._view.ions] < 0
        if kept.all():
            warn("No ion shows itself to be an isotope peak of another. All stay.")
        return self._then({"verb": "deisotope"}, None, kept)

    def normalize(self, method: str | float = "pqn") -> "FeatureTable":
        """With each pixel divided by a measure of its size, which ``pixels.divisor`` holds.

        That is ``"pqn"``, the median quotient of its ions over their usual areas; ``"tic"``, its
        sum; ``"rms"``; or the raw area of the ion with this m/z or name, even a dropped one. An
        empty pixel stays zero, and any other without a divisor becomes NaN, with a warning.
        """
        view, entry = self._view, {"verb": "normalize", "method": str(method).lower()}
        if entry["method"] in normalizing.METHODS:
            divisors = normalizing.divisors(view, entry["method"])
        else:
            compounds = self._scores.compounds
            ion = index_of(compounds, method, suggestion(method, [*normalizing.METHODS, "an m/z"]))
            divisors = replace(view, ions=np.array([ion])).whole()[:, 0].astype(float)
            entry |= {"method": "ion", "mz": f"{compounds[ion].mz:.7g}"}
        if (lacking := ~(divisors > 0)).any():
            empty = normalizing.divisors(view.take(lacking, slice(None)), "rms") == 0
            divisors[lacking] = np.where(empty, 1, np.nan)
            if count := int((~empty).sum()):
                warn(f"{count:,} of {len(divisors):,} pixels have no {method}, and are NaN.")
        table = self._then(entry)
        divisors *= 1 if view.divisors is None else view.divisors
        table._view = table._rows = replace(view, divisors=divisors)
        if table._known_pixels is not None:
            table._known_pixels["divisor"] = divisors
        return table

    def mean(self, by: str | Sequence[str] = "sample") -> "DataFrame":
        """The mean of each ion in each group of ``pixels``, leaving out NaN: groups by ions."""
        return frames.means(self.pixels, by, self._blocks(), self.names)

    def plot(self, ion: str | float, *, percentile: float = 99.0) -> "Figure":
        """The ion with this m/z or name on every slide, on one scale up to ``percentile``."""
        from ..view.ion_images import plot_ion

        column = index_of(self.compounds, ion)
        return plot_ion(
            self._view.take(slice(None), np.array([column])), self.names[column], percentile
        )

    @property
    def _pixel_columns(self) -> dict[str, Sequence[Any]]:
        """Those that come before the ions in a file."""
        if self._described:
            return {str(name): column.tolist() for name, column in self.pixels.items()}
        named = pixel_names(self.record.get("metadata", {}), len(self.coordinates))
        return {**named, **dict(zip("xyz", self.coordinates.T.tolist(), strict=True))}

    def _blocks(self) -> Iterator[Array]:
        """Runs of rows, in order."""
        return in_blocks(self._rows if isinstance(self._rows, Spool | View) else [self._rows])

    @property
    def _mostly_zeros(self) -> bool:
        if isinstance(self._rows, Spool):
            filled = self._rows.filled
        else:
            filled = sum(map(np.count_nonzero, self._blocks()))
        return 2 * int(filled) <= len(self.coordinates) * len(self.compounds)

    @property
    def _isotopes(self) -> IsotopeLayers:
        return IsotopeLayers(self.compounds, self.record.get("label_background", {}))

    def layers(self) -> dict[str, Array]:
        """Raw, Corrected, Ratios, % label and, with an internal standard, Abundances.

        Each has the shape of ``areas``; a value of a whole compound stands in each of its windows.
        """
        isotopes = self._isotopes
        return {
            name: np.concatenate([isotopes.by_window(name, rows) for rows in self._blocks()])
            for name in isotopes.columns
        }

    def with_background(self, *unlabelled: "FeatureTable") -> "FeatureTable":
        """The table, with the label that these unlabelled standards show taken from its % label.

        Each standard counts once, by the mean areas of its pixels.
        """
        if not unlabelled or any(table.names != self.names for table in unlabelled):
            raise ValueError("Give tables of unlabelled standards, made with this table's list.")
        found = self._isotopes.background_in(np.array([t._mean_areas() for t in unlabelled]))
        table = copy.copy(self)
        table.record = self.record | {"label_background": found}
        return table

    def _mean_areas(self) -> Array:
        sums, counts = np.zeros((2, len(self.compounds)))
        for rows in self._blocks():
            sums += np.nansum(rows, axis=0, dtype=float)
            counts += np.count_nonzero(~np.isnan(rows), axis=0)
        return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)

    def to_anndata(self) -> "AnnData":
        """An ``AnnData`` for scanpy and squidpy, with x and y in ``obsm["spatial"]``."""
        if is_traced(self.compounds):
            data = self._annotated(self.areas)
            data.layers = self.layers()
            return data
        if len(self.coordinates) * len(self.compounds) > _LARGEST_DENSE and self._mostly_zeros:
            from scipy import sparse

            return self._annotated(sparse.vstack(list(map(sparse.csr_matrix, self._blocks()))))
        return self._annotated(self.areas)

    def to_spatialdata(self) -> "SpatialData":
        """A ``SpatialData``: this table, the pixels in µm that it annotates, and the TIC image."""
        return to_spatialdata(self)

    def _annotated(self, matrix: Any) -> "AnnData":
        return frames.annotated(self, matrix)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        storage_options: StorageOptions = None,
    ) -> None:
        """As .csv, .tsv, .xlsx, .h5ad or .zarr (SpatialData), which appears only once complete."""
        write = table_writer(Path((output := locate(path, storage_options)).name))
        with staged(output, overwrite) as built:
            write(built, self)

    def save_compounds(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        storage_options: StorageOptions = None,
    ) -> None:
        """The windows as a compound list, .csv or .tsv, with which to measure other slides."""
        write = list_writer(Path((output := locate(path, storage_options)).name))
        with staged(output, overwrite) as built:
            write(built, self)


FeatureTable.areas = _Areas()  # type: ignore[assignment]
