"""A table of peak areas: pixels by compounds."""

import copy
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.block import Array
from ..core.naming import pixel_names
from ..core.remote import locate
from ..errors import needs_extra
from ..jobs.files import staged
from ..tracing.isotope_layers import IsotopeLayers
from ..tracing.isotopologues import is_traced
from .compound import COORDINATES, Compound
from .spatial import to_spatialdata
from .spool import Spool
from .writing import list_writer, table_writer

_BLOCK_CELLS = 2**21
_LARGEST_DENSE = 2**28  # cells; in an AnnData in memory, a larger table is sparse if that helps


class _Areas:
    """A field that may be given a spool, which becomes an array only once it is asked for."""

    def __set__(self, table: "FeatureTable", areas: Array | Spool) -> None:
        vars(table)["_rows"] = areas

    def __get__(self, table: "FeatureTable | None", owner: type) -> Any:
        if table is None:
            return self
        if isinstance(rows := vars(table)["_rows"], Spool):
            vars(table)["_rows"] = rows = rows.whole()
        return rows


@dataclass(frozen=True, eq=False, repr=False)
class FeatureTable:
    """``areas`` is ``(pixels, compounds)``, with pixels in the order of ``coordinates``.

    Each of ``compounds`` has ``name``, ``mz``, ``tolerance``, ``baseline``, ``left`` and
    ``right``. ``status`` has "ok" for each, or what is wrong with its window. ``record``
    holds the slide's metadata and history, and how the areas were measured, and ``tic`` each
    pixel's total ion current. A large table stays in a temporary file until ``areas`` is used;
    ``save`` does not load it.
    """

    areas: Array
    coordinates: Array
    compounds: tuple[Compound, ...]
    status: tuple[str, ...]
    record: dict[str, Any]
    tic: Array | None = None

    @property
    def names(self) -> list[str]:
        return [compound.name for compound in self.compounds]

    def __repr__(self) -> str:
        return f"<FeatureTable: {len(self.coordinates):,} pixels, {len(self.names):,} compounds>"

    @property
    def _pixel_names(self) -> dict[str, list[str]]:
        return pixel_names(self.record.get("metadata", {}), len(self.coordinates))

    def _blocks(self) -> Iterator[Array]:
        """Runs of rows, in order."""
        rows, step = vars(self)["_rows"], 1 + _BLOCK_CELLS // len(self.compounds)
        for part in rows if isinstance(rows, Spool) else [rows]:
            yield from (part[top : top + step] for top in range(0, len(part), step))

    @property
    def _mostly_zeros(self) -> bool:
        rows = vars(self)["_rows"]
        filled = rows.filled if isinstance(rows, Spool) else np.count_nonzero(rows)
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
        vars(table)["record"] = self.record | {"label_background": found}
        return table

    def _mean_areas(self) -> Array:
        sums, counts = np.zeros((2, len(self.compounds)))
        for rows in self._blocks():
            sums += np.nansum(rows, axis=0, dtype=float)
            counts += np.count_nonzero(~np.isnan(rows), axis=0)
        return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)

    def to_anndata(self) -> Any:
        """An ``AnnData`` for scanpy and squidpy, with x and y in ``obsm["spatial"]``."""
        if is_traced(self.compounds):
            data = self._annotated(self.areas)
            data.layers = self.layers()
            return data
        if len(self.coordinates) * len(self.compounds) > _LARGEST_DENSE and self._mostly_zeros:
            from scipy import sparse

            return self._annotated(sparse.vstack(list(map(sparse.csr_matrix, self._blocks()))))
        return self._annotated(self.areas)

    def to_spatialdata(self) -> Any:
        """A ``SpatialData``: this table, the pixels in µm that it annotates, and the TIC image."""
        return to_spatialdata(self)

    def _annotated(self, matrix: Any) -> Any:
        with needs_extra("anndata"):
            import anndata
            import pandas as pd

        columns = {
            key: [getattr(compound, key) for compound in self.compounds]
            for key in ("mz", "left", "right", "baseline")
        }
        if all(hasattr(compound, "frequency") for compound in self.compounds):
            columns["frequency"] = [vars(compound)["frequency"] for compound in self.compounds]
        if is_traced(self.compounds):
            parents = [compound.parent or compound.name for compound in self.compounds]
            columns["compound"] = pd.Categorical(parents, pd.Index(sorted({*parents}), object))
            columns["isotopologue"] = [compound.isotopologue for compound in self.compounds]
        pixels = pd.Index(np.arange(len(self.coordinates)).astype(str), dtype=object)
        status = pd.Categorical(self.status, pd.Index(sorted(set(self.status)), dtype=object))
        obs = pd.DataFrame(self.coordinates, pixels, list(COORDINATES), copy=True)
        for heading, names in self._pixel_names.items():
            obs[heading] = pd.Series(names, pixels, object)
        return anndata.AnnData(
            matrix,
            obs=obs,
            var=pd.DataFrame(columns | {"status": status}, pd.Index(self.names, dtype=object)),
            obsm={"spatial": self.coordinates[:, :2].astype(float)},
            uns={"massflow": json.dumps(self.record)},
        )

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        storage_options: Mapping[str, Any] | None = None,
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
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """The windows as a compound list, .csv or .tsv, with which to measure other slides."""
        write = list_writer(Path((output := locate(path, storage_options)).name))
        with staged(output, overwrite) as built:
            write(built, self)


FeatureTable.areas = _Areas()  # type: ignore[assignment]
