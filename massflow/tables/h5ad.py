"""A table in AnnData's layout for HDF5, written a run of rows at a time."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..core.block import Array
from ..tracing.isotopologues import is_traced
from .cells import Cells
from .frames import annotated
from .view import View

_SMALLEST_SPARSE = 2**16  # cells; in a smaller table the zeros cost nothing
_CHUNK = 2**18


def write_h5ad(path: Path, view: View) -> None:
    """Write the table through a file that reports a full disk.

    AnnData's own ``write_h5ad`` takes only a path, and HDF5 then crashes on a full disk.
    """
    from anndata.io import write_elem

    from ..io.hdf5_file import created

    data, shape = annotated(view, None), view.shape
    data.strings_to_categoricals()
    with created(path) as (file, check):

        def checked(parts: Iterable[Any]) -> Iterator[Any]:
            for part in parts:
                check()
                yield part

        file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
        for name in ("obs", "var"):
            write_elem(file, name, getattr(data, name))
        for name in ("obsm", "uns"):
            write_elem(file, name, dict(getattr(data, name)))
        for name in ("varm", "obsp", "varp", "layers"):
            write_elem(file, name, {})
        if view.mostly_zeros and shape[0] * shape[1] >= _SMALLEST_SPARSE:
            _write_sparse(file, checked(view.by_pixel()), shape)
        else:
            _write_dense(file, "X", checked(view.blocks()), shape)
        for name in view.isotope_layers.columns if is_traced(view.compounds) else ():
            layer = (view.isotope_layers.by_window(name, areas) for areas in view.blocks())
            _write_dense(file["layers"], name, checked(layer), shape)


def _write_dense(group: Any, name: str, blocks: Iterable[Array], shape: tuple[int, int]) -> None:
    top = 0
    for rows in blocks:
        group.require_dataset(name, shape, rows.dtype)[top : (top := top + len(rows))] = rows
    group[name].attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})


def _write_sparse(file: Any, runs: Iterable[Cells], shape: tuple[int, int]) -> None:
    matrix, counts = file.create_group("X"), [np.zeros(1, np.int64)]
    matrix.attrs.update({"encoding-type": "csr_matrix", "encoding-version": "0.1.0"})
    matrix.attrs["shape"] = shape
    for rows in runs:
        for key, values in (("data", rows.data), ("indices", rows.indices)):
            if key not in matrix:
                matrix.create_dataset(key, (0,), values.dtype, maxshape=(None,), chunks=(_CHUNK,))
            end = len(stored := matrix[key])
            stored.resize((end + len(values),))
            stored[end:] = values
        counts.append(np.diff(rows.indptr))
    matrix["indptr"] = np.cumsum(np.concatenate(counts))
