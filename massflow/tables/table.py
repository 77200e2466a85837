"""A table of peak areas, pixels by ions, and the verbs that make it ready for statistics."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.block import Array, read_only
from ..core.masks import chosen_among, chosen_pixels
from ..core.naming import measured_areas, pixel_names
from ..core.remote import locate
from ..jobs.files import staged
from . import earlier_pickles, frames, verbs
from .areas import Areas, SlideAreas
from .comparison import Comparison
from .compound import Compound, index_of
from .spatial import to_spatialdata
from .view import View
from .writing import list_writer, table_writer

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from spatialdata import SpatialData

_SHOWN = 5  # pixels and ions, in a notebook's cell


def slide_view(
    areas: Areas,
    coordinates: Array,
    compounds: Sequence[Compound],
    status: Sequence[str],
    record: dict[str, Any],
    tic: Array | None,
    name: str = "slide",
) -> View:
    """The view of one slide that belongs to no study."""
    metadata = record.get("metadata", {})
    values = pixel_names(metadata, len(coordinates)) | ({} if tic is None else {"tic": tic})
    apart = measured_areas(metadata, len(coordinates))
    slide = SlideAreas(name, areas, coordinates, metadata, values, measured_areas=apart)
    return replace(View.of([slide], compounds, status, record), described=False)


class FeatureTable:
    """Peak areas, pixels by ions, as ``process``, ``open_study`` and ``feature_table`` give them.

    ``pixels`` and ``ions`` describe its rows and columns. Its verbs are ``select``, ``on_tissue``,
    ``without_background``, ``deisotope`` and ``normalize``. Each returns a new table and adds to
    its ``record``. One that decides by itself changes nothing, and warns, where it has no evidence.

    Each parameter is an attribute too.

    Parameters
    ----------
    areas : ndarray
        ``(pixels, ions)``. The attribute is read-only, and a large table stays on disk until it is
        used.
    coordinates : ndarray of int
        ``(pixels, 3)``: x, y and z.
    compounds : tuple of Compound
        The window of each column.
    status : tuple of str
        For each window, ``"ok"`` or what is wrong with it:

        - ``"outside"`` the m/z range, or in a hole between ranges: the area is NaN.
        - ``"too narrow"``, with fewer than two points: the area is NaN.
        - ``"cut off"``, with an end of a range in its middle half: the area is NaN.
        - ``"partial"``, with an end of a range further out: the area is of the part inside.
        - ``"no line"``, with a stated baseline and fewer than six points: nothing is subtracted.
        - ``"line cuts"``, with a line that rests on a peak or hump, and takes 5% or more.
    record : dict
        How the table was made. Under ``"verbs"`` is each verb, with the pixels and ions before and
        after it.
    tic : ndarray or None
        The total ion current of each pixel's spectrum.

    Examples
    --------
    >>> table = feature_table(open_slide("data/simulated.imzML"), "data/compounds.csv")
    >>> table.areas.shape, set(table.status)
    ((227, 6), {'ok'})
    """

    def __init__(
        self,
        areas: Array,
        coordinates: Array,
        compounds: Sequence[Compound],
        status: Sequence[str],
        record: dict[str, object],
        tic: Array | None = None,
    ) -> None:
        areas, coordinates = np.asarray(areas), np.asarray(coordinates)
        wanted = len(coordinates), len(compounds)
        if areas.shape != wanted or 0 in wanted or len(status) != len(compounds):
            raise ValueError(
                f"areas has the shape {areas.shape}, for {wanted[0]:,} pixels, {wanted[1]:,} "
                f"compounds and {len(status):,} entries of status. They must agree, and not be 0."
            )
        self._held = slide_view(Areas.of(areas), coordinates, compounds, status, record, tic)

    @classmethod
    def _of(cls, view: View) -> FeatureTable:
        table = cls.__new__(cls)
        table._held = view
        return table

    @property
    def _view(self) -> View:
        if not frames.keep_their_rows(self._held):
            self._held = replace(self._held, pixel_frame=None, ion_frame=None)
            raise ValueError(
                "This table's pixels or ions were sorted or filtered in place, so they no longer "
                "fit its areas. They have been reset. Use select, or work on a copy of them."
            )
        return self._held

    def __getstate__(self) -> dict[str, Any]:
        return {"_held": self._held}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_held" in state or "_view" in state:
            self._held = state.get("_held") or earlier_pickles.view_of(state)
        else:
            given = (state[key] for key in ("_rows", "coordinates", "compounds", "status"))
            FeatureTable.__init__(self, *given, state["record"], state["tic"])  # type: ignore[call-arg]

    @cached_property
    def _matrix(self) -> Array:
        return read_only(self._held.matrix())

    @property
    def areas(self) -> Array:
        _ = self._view  # which checks that the frames still fit
        return self._matrix

    @property
    def coordinates(self) -> Array:
        return self._held.coordinates

    @property
    def compounds(self) -> tuple[Compound, ...]:
        return self._held.compounds

    @property
    def status(self) -> tuple[str, ...]:
        return self._held.status

    @property
    def record(self) -> dict[str, Any]:
        return self._held.record

    @property
    def tic(self) -> Array | None:
        return self._held.of_pixels("tic") if "tic" in self._held.slides[0].values else None

    @property
    def names(self) -> list[str]:
        """The name of each column.

        Examples
        --------
        >>> feature_table(open_slide("data/simulated.imzML"), "data/compounds.csv").names[:2]
        ['simulated A', 'simulated B']
        """
        return self._held.names

    @property
    def pixels(self) -> DataFrame:
        """A pandas ``DataFrame`` with a row for each pixel.

        You may add columns, and edit ``tissue``. Its rows must stay as they are.

        - ``sample``: the name of its slide, unless the sheet names sections or a table of regions
          names samples. Then it is missing in the pixels that those leave out.
        - ``x``, ``y``, ``z``: its coordinates.
        - ``tissue``: whether it is on the tissue. In a slide that shows no margin, whether it has
          signal.
        - ``region``: its name in the sample's file of regions, or missing.
        - Any further columns of the sample sheet or of a table of regions; and ``file`` or
          ``spot``, where the input names its spectra.
        - ``slide``: the name of its slide.
        - ``section``: its separate piece of tissue, from 1 in each slide's reading order. Missing
          off the tissue and in specks.
        - ``tissue_score``: the level of the tissue's ions, on a log scale from 0 for the usual
          margin to 1 for the usual tissue. Over 0.5 is tissue, unless the pixel's neighbours
          outvote it. NaN without a margin, and with a mask.
        - ``tic``: the sum of its spectrum after the steps. In a study of profiles that is after
          the baseline was removed, with negative values kept, so it is far below the raw TIC.
        - ``mass_shift``, from ``process``: by how many ppm it read too high, averaged along the
          spectrum.
        - ``shift_score``, from ``process``: the evidence for moving it, as log10 of a Bayes factor;
          over 3 moves it.
        - ``divisor``, after ``normalize``: what its areas were divided by.

        Examples
        --------
        >>> table = feature_table(open_slide("data/simulated.imzML"), "data/compounds.csv")
        >>> list(table.pixels)
        ['sample', 'x', 'y', 'z', 'tissue', 'region', 'slide', 'section', 'tissue_score', 'tic']
        """
        if (frame := self._view.pixel_frame) is None:
            self._held = replace(self._held, pixel_frame=(frame := frames.of_pixels(self._held)))
        return frame

    @property
    def ions(self) -> DataFrame:
        """A pandas ``DataFrame`` with a row for each ion.

        The scores are of the raw areas of all pixels, whatever verbs came after.

        - ``name``, ``mz``: those of its compound.
        - ``frequency``: the highest share of a slide's pixels with a peak of it. NaN for a listed
          compound without one.
        - ``isotope_of``: the name of its monoisotopic ion, or missing.
        - ``tissue_ratio``: its mean on the tissue over that off it. NaN without a margin.
        - ``structure``: Moran's I (Moran 1950) of its image, averaged over the slides: near 0 for
          noise, near 1 for smooth regions, and down to about -1 if neighbours alternate.
        - ``charge``: that of its isotope envelope, or 0 if unknown.
        - ``isotope_score``: log10 of the odds that it holds only isotope peaks; over 0 makes it
          one. NaN if no envelope was tried on it.
        - ``isotope_share``: the part of its raw area that is other ions' isotope peaks, and that
          ``deisotope`` subtracts.
        - ``background_score``: by how many standard errors ``tissue_ratio`` lies under 1.1, in
          the slide where that is least; over 2 is background. NaN if no slide can tell.
        - ``score``: -log10 of how many such ions chance would make. NaN for a listed compound.
        - ``left``, ``right``: the m/z of its window's ends.
        - ``status``: as in the table's ``status``.

        Examples
        --------
        >>> table = feature_table(open_slide("data/simulated.imzML"), "data/compounds.csv")
        >>> table.ions.loc[:1, ["name", "mz", "structure"]].round(1)
                  name     mz  structure
        0  simulated A  570.7        0.7
        1  simulated B  810.8        0.5
        """
        if (frame := self._view.ion_frame) is None:
            self._held = replace(self._held, ion_frame=(frame := frames.of_ions(self._held)))
        return frame

    def __repr__(self) -> str:
        return f"<FeatureTable: {len(self.coordinates):,} pixels, {len(self.names):,} compounds>"

    def _repr_html_(self) -> str:
        from ..view.table_card import table_card

        return table_card(self._held.take(slice(_SHOWN), slice(_SHOWN)), self._held)

    def _then(self, verb: verbs.Verb) -> FeatureTable:
        return self._of(verb.on(self._view))

    def select(
        self, pixels: ArrayLike | None = None, ions: ArrayLike | None = None
    ) -> FeatureTable:
        """Some pixels or ions, in the order that they have here.

        Parameters
        ----------
        pixels : array_like, optional
            One bool for each pixel, or indices; in a table of one slide, also a boolean image.
        ions : array_like, optional
            One bool for each ion, indices, or names. Of a compound's isotopologues, keep all or
            none.

        Returns
        -------
        FeatureTable

        Examples
        --------
        >>> table = feature_table(open_slide("data/simulated.imzML"), "data/compounds.csv")
        >>> table.select(table.pixels.y == 8, ions=table.ions.mz < 1000)
        <FeatureTable: 19 pixels, 2 compounds>
        """
        rows: Array | slice = slice(None)
        columns: Array | slice = slice(None)
        if pixels is not None and len(self._held.slides) == 1:
            rows = chosen_pixels(pixels, self.coordinates, "pixels")
        elif pixels is not None:
            rows = chosen_among(pixels, len(self.coordinates), "pixels")
        if ions is not None:
            if len(names := np.ravel(ions)) and isinstance(names[0], str):
                named = [index_of(self.compounds, str(name)) for name in names]
                ions = np.isin(np.arange(len(self.compounds)), named)
            columns = chosen_among(ions, len(self.compounds), "ions", self.names)
        return self._then(verbs.Select(rows, columns))

    def on_tissue(self) -> FeatureTable:
        """Drop the pixels off the tissue, by ``pixels.tissue``.

        Off the tissue, the tissue's ions are lacking. A slide that shows no clear margin keeps
        every pixel with signal, with a warning; a ``mask`` in the sample sheet settles it. Pixels
        where the laser misfired are dropped in either case.

        Returns
        -------
        FeatureTable

        Examples
        --------
        >>> means = np.tile([50] * 10 + [0] * 30, (12, 12, 1))  # ten ions of the matrix
        >>> means[3:9, 3:9] = [20] * 10 + [100] * 30  # and thirty of the tissue
        >>> counts = np.random.default_rng(0).poisson(means)
        >>> slide = Slide(counts, np.geomspace(200, 900, 40))
        >>> feature_table(slide, spectrum_type="centroid").on_tissue()
        <FeatureTable: 36 pixels, 40 compounds>
        """
        return self._then(verbs.OnTissue())

    def without_background(self) -> FeatureTable:
        """Drop the ions that are evidently no more intense on the tissue than off it.

        Those have an ``ions.background_score`` over 2, so an ion stays if it is enriched on the
        tissue of any one slide. If no slide shows a margin, all stay, with a warning.

        Returns
        -------
        FeatureTable

        Examples
        --------
        >>> means = np.tile([50] * 10 + [0] * 30, (12, 12, 1))  # ten ions of the matrix
        >>> means[3:9, 3:9] = [20] * 10 + [100] * 30  # and thirty of the tissue
        >>> counts = np.random.default_rng(0).poisson(means)
        >>> slide = Slide(counts, np.geomspace(200, 900, 40))
        >>> feature_table(slide, spectrum_type="centroid").without_background()
        <FeatureTable: 144 pixels, 30 compounds>
        """
        return self._then(verbs.WithoutBackground())

    def deisotope(self) -> FeatureTable:
        """Drop the isotope peaks of other ions, by ``ions.isotope_of``.

        They are told by an isotope envelope that is fitted to the peaks' m/z, heights and images.
        Where such a peak lies under another ion, its share is subtracted from that ion in each
        pixel, as ``ions.isotope_share`` says. Their areas are not added to those of the
        monoisotopic ions, and the raw table stays. A table that traces a label is refused.

        Returns
        -------
        FeatureTable

        Examples
        --------
        >>> one, other = np.random.default_rng(0).uniform(100, 900, (2, 8, 8))
        >>> cube, mz = np.dstack([one, 0.4 * one, other]), [760.585, 761.588, 782.567]
        >>> table = feature_table(Slide(cube, mz), spectrum_type="centroid")
        >>> table.deisotope().names
        ['mz_760.585', 'mz_782.567']
        """
        return self._then(verbs.Deisotope())

    def normalize(self, method: str | float = "pqn") -> FeatureTable:
        """Divide each pixel by a measure of its size, which ``pixels.divisor`` then holds.

        An empty pixel stays zero. Any other without a positive divisor becomes NaN, with a warning.
        Where the slides' m/z ranges differ, the divisors come from the ions that all have measured.

        Parameters
        ----------
        method : {"pqn", "tic", "rms"}, or an ion's m/z or name, default "pqn"
            - ``"pqn"``: the median quotient of its areas over their usual values, among the common
              ions that are stable between the samples. Sparse counts are pooled first. After a
              ``select`` of at most half of the tissue's ions, it still goes by all of them. A pixel
              so dim that it has lost ions gets at least a fifth of its sample's median divisor.
              With fewer than five ions it changes nothing, and warns.
            - ``"tic"``: the sum of its areas in this table.
            - ``"rms"``: their root mean square.
            - An ion: its area, even if a verb has dropped it.

        Returns
        -------
        FeatureTable

        References
        ----------
        Dieterle et al. 2006, for probabilistic quotient normalisation.

        Examples
        --------
        >>> table = feature_table(open_slide("data/simulated.imzML"), "data/compounds.csv")
        >>> table.normalize("tic").areas.sum(axis=1)[:3].round(3)
        array([1., 1., 1.], dtype=float32)
        """
        return self._then(verbs.Normalize(method))

    def mean(self, by: str | Sequence[str] = "sample") -> DataFrame:
        """The mean of each ion in each group of pixels, leaving out NaN.

        Parameters
        ----------
        by : str or list of str, default "sample"
            Columns of ``pixels``. Pixels with a missing value there form a group too.

        Returns
        -------
        pandas.DataFrame
            Groups by ions.

        Examples
        --------
        >>> table = feature_table(open_slide("data/simulated.imzML"), "data/compounds.csv")
        >>> table.mean("y").shape
        (15, 6)
        """
        return frames.means(self._view, by)

    def compare(self, column: str, reference: object, *, batch: str | None = None) -> DataFrame:
        """Test each ion for a difference between groups of samples.

        The replicates are samples, never pixels. Each ion gets a linear model of the log2 of the
        samples' means, with variances moderated across the ions, as in limma. Apply ``on_tissue``
        and ``normalize`` first.

        A mean of zero counts as half of that ion's least mean above zero, so the fold of an ion
        that one group lacks is a lower bound. A sample in which an ion is NaN is left out for that
        ion. A design without replicates, or whose batch is confounded with its groups, is refused.

        Parameters
        ----------
        column : str
            The column of ``pixels`` that has the groups. If a sample has pixels of several, as of
            ``region``, the test is paired by sample.
        reference : str or number
            The group that the others are compared with.
        batch : str, optional
            A column whose effect is taken out, such as the day. Each value is a batch.

        Returns
        -------
        pandas.DataFrame
            Indexed by the ions' names, with a row for each ion and each group but the reference:
            ``group``, ``log2_fold``, ``p``, the false discovery rate ``q`` within that group, and
            the numbers of samples ``n`` and ``n_reference``. NaN where an ion cannot be tested.

        References
        ----------
        Smyth 2004, for the moderated t-test; Benjamini and Hochberg 1995, for ``q``.

        Examples
        --------
        >>> levels = np.tile([300, 500, 700], (6, 4, 4, 1))
        >>> levels[3:, ..., 1] *= 2  # in the last three of six slides
        >>> counts = np.random.default_rng(0).poisson(levels)
        >>> stated = {"spectrum_type": "centroid"}
        >>> table = process([Slide(each, [400, 550, 700], metadata=stated) for each in counts])
        >>> table.pixels["group"] = np.repeat(["control", "treated"], 48)
        >>> table.compare("group", reference="control").query("q < 0.01").log2_fold.round().tolist()
        [1.0]
        """
        return Comparison(column, reference, batch).of(self._view)

    def plot(self, ion: str | float, *, percentile: float = 99.0) -> Figure:
        """Draw one ion in every sample, on one colour scale.

        Parameters
        ----------
        ion : str or float
            Its name, or its m/z. That must lie in its window, or be its m/z rounded to two or more
            decimals.
        percentile : float, default 99
            Where the colours end, to tame hot spots; 100 keeps them.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> table = feature_table(open_slide("data/simulated.imzML"), "data/compounds.csv")
        >>> table.plot(810.8)
        <Figure size ... Axes>
        """
        from ..view.ion_images import plot_ion

        return plot_ion(self._view.take(ions=np.array([index_of(self.compounds, ion)])), percentile)

    def layers(self) -> dict[str, Array]:
        """The results of isotope tracing, as the MANIC GC-MS tool documents them.

        Returns
        -------
        dict of ndarray
            Each has the shape of ``areas``; a value of a whole compound stands in each of its
            windows.

            - ``"Raw"``: the areas.
            - ``"Corrected"``: ``x``, as ``correct_isotopes`` gives it.
            - ``"Ratios"``: ``x / sum(x)``.
            - ``"% label"``: ``100 max(0, sum(x[1:]) - R x[0]) / sum(x)``, where ``R`` is 0 or comes
              from ``with_background``.
            - ``"Abundances"``, with an internal standard:
              ``sum(x) * amount / (the standard's sum(x) * response)``.

        Examples
        --------
        >>> with open("traced.csv", "w") as file:
        ...     print("name,m/z,tolerance,formula,labels", file=file)
        ...     print("lactate,89.02,0.1,C3H5O3,3", file=file)
        >>> mz = [89.024, 90.027, 91.031, 92.034]
        >>> fed = Slide([[5800, 200, 150, 3850]], mz)
        >>> table = feature_table(fed, "traced.csv", spectrum_type="centroid")
        >>> table.layers()["Ratios"].round(2)
        array([[0.6, 0. , 0. , 0.4]])
        """
        return frames.layers(self._view)

    def with_background(self, *unlabelled: FeatureTable) -> FeatureTable:
        """Take the label that unlabelled standards show out of this table's ``"% label"``.

        Parameters
        ----------
        *unlabelled : FeatureTable
            Made with this table's compound list. Each counts once, by the mean areas of its pixels.

        Returns
        -------
        FeatureTable
            Its ``R`` in ``layers`` is the standards' mean of ``sum(x[1:]) / x[0]``.

        Examples
        --------
        >>> with open("traced.csv", "w") as file:
        ...     print("name,m/z,tolerance,formula,labels", file=file)
        ...     print("lactate,89.02,0.1,C3H5O3,3", file=file)
        >>> mz = [89.024, 90.027, 91.031, 92.034]
        >>> fed, plain = (
        ...     feature_table(Slide([areas], mz), "traced.csv", spectrum_type="centroid")
        ...     for areas in ([5800, 200, 150, 3850], [9600, 330, 60, 500])
        ... )
        >>> [round(t.layers()["% label"][0, 0]) for t in (fed, fed.with_background(plain))]
        [40, 37]
        """
        if not unlabelled or any(table.names != self.names for table in unlabelled):
            raise ValueError("Give tables of unlabelled standards, made with this table's list.")
        means = [each._held.means(np.zeros(len(each.coordinates), int), 1) for each in unlabelled]
        found = self._held.isotope_layers.background_in(np.concatenate(means))
        return self._of(
            replace(self._view.take(), record=self.record | {"label_background": found})
        )

    def to_anndata(self) -> AnnData:
        """The table for scanpy and squidpy. Needs the extra ``anndata``.

        Returns
        -------
        anndata.AnnData
            Areas in ``X``, sparse if the table is very large and mostly zeros; x and y in
            ``obsm["spatial"]``, with several slides side by side; coordinates in ``obs`` and
            windows in ``var``; and the record as JSON in ``uns["massflow"]``. After ``process`` or
            a verb, ``obs`` and ``var`` hold ``pixels`` and ``ions``. A table that traces a label
            has its ``layers``.

        Examples
        --------
        >>> table = feature_table(open_slide("data/simulated.imzML"), "data/compounds.csv")
        >>> table.to_anndata().obsm["spatial"].shape
        (227, 2)
        """
        return frames.to_anndata(self._view)

    def to_spatialdata(self) -> SpatialData:
        """The table with its geometry. Needs the extra ``spatialdata``.

        Returns
        -------
        spatialdata.SpatialData
            This table as ``"table"``, the ``"pixels"`` in µm that it annotates, and the image
            ``"tic"``. Each slide and each z plane has its own pixels and image.

        Examples
        --------
        >>> table = feature_table(open_slide("data/simulated.imzML"), "data/compounds.csv")
        >>> table.to_spatialdata()["table"].shape
        (227, 6)
        """
        return to_spatialdata(self._view)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        storage_options: Mapping[str, object] | None = None,
    ) -> None:
        """Write the table. It appears under its name only once it is complete.

        After ``process`` or a verb, the columns of ``pixels`` stand before the ions; otherwise the
        coordinates do.

        Parameters
        ----------
        path : str or path
            A file or URL that ends in ``.csv``, ``.tsv``, ``.xlsx``, ``.h5ad`` (AnnData) or
            ``.zarr`` (SpatialData).
        overwrite : bool, default False
            Replace an existing output.
        storage_options : dict, optional
            For fsspec, if the path is a URL.

        Examples
        --------
        >>> import pandas as pd
        >>> table = feature_table(open_slide("data/simulated.imzML"), "data/compounds.csv")
        >>> table.save("areas.csv")
        >>> list(pd.read_csv("areas.csv"))[:5]
        ['x', 'y', 'z', 'simulated A', 'simulated B']
        """
        write = table_writer(Path((output := locate(path, storage_options)).name))
        with staged(output, overwrite) as built:
            write(built, self._view)

    def save_compounds(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        storage_options: Mapping[str, object] | None = None,
    ) -> None:
        """Write the windows as a compound list, with which to measure other slides.

        Parameters
        ----------
        path : str or path
            A file or URL that ends in ``.csv`` or ``.tsv``.
        overwrite : bool, default False
            Replace an existing output.
        storage_options : dict, optional
            For fsspec, if the path is a URL.

        Examples
        --------
        >>> slide = open_slide("data/simulated.imzML")
        >>> feature_table(slide, [("B", 810.8, 6.4)]).save_compounds("list.csv")
        >>> feature_table(slide, "list.csv").names
        ['B']
        """
        write = list_writer(Path((output := locate(path, storage_options)).name))
        with staged(output, overwrite) as built:
            write(built, self._view)


earlier_pickles.register(FeatureTable)
