"""A table of peak areas: pixels by compounds."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.block import Array
from ..errors import needs_extra
from ..jobs.files import staged
from .compound import COORDINATES, Compound
from .writing import table_writer


@dataclass(frozen=True, eq=False, repr=False)
class FeatureTable:
    """``areas`` is ``(pixels, compounds)``, with pixels in the order of ``coordinates``.

    Each of ``compounds`` has ``name``, ``mz``, ``tolerance``, ``baseline``, ``left`` and
    ``right``, and a ``status`` that is "ok" or says what is wrong with its window. ``record``
    holds the slide's metadata and history, and how the areas were measured.
    """

    areas: Array
    coordinates: Array
    compounds: tuple[Compound, ...]
    status: tuple[str, ...]
    record: dict[str, Any]

    @property
    def names(self) -> list[str]:
        return [compound.name for compound in self.compounds]

    def __repr__(self) -> str:
        return f"<FeatureTable: {len(self.areas):,} pixels, {len(self.compounds):,} compounds>"

    def to_anndata(self) -> Any:
        """An ``AnnData`` for scanpy and squidpy, with x and y in ``obsm["spatial"]``."""
        with needs_extra("anndata"):
            import anndata
            import pandas as pd

        columns = {
            key: [getattr(compound, key) for compound in self.compounds]
            for key in ("mz", "left", "right", "baseline")
        }
        pixels = pd.Index(np.arange(len(self.areas)).astype(str), dtype=object)
        status = pd.Categorical(self.status, pd.Index(sorted(set(self.status)), dtype=object))
        return anndata.AnnData(
            self.areas,
            obs=pd.DataFrame(self.coordinates, pixels, list(COORDINATES), copy=True),
            var=pd.DataFrame(columns | {"status": status}, pd.Index(self.names, dtype=object)),
            obsm={"spatial": self.coordinates[:, :2].astype(float)},
            uns={"massflow": json.dumps(self.record)},
        )

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """As .csv, .tsv or .h5ad. The file appears under its name only once complete."""
        write = table_writer(Path(path))
        with staged(path, overwrite) as built:
            write(built, self)
