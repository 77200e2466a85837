"""A table in AnnData's layout for HDF5, written a run of rows at a time."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..core.block import Array
from ..tracing.isotopologues import is_traced

_SMALLEST_SPARSE = 2**16  # cells; in a smaller table the zeros cost nothing
_CHUNK = 2**16


def write_h5ad(path: Path, table: Any) -> None:
    """AnnData's own ``write_h5ad`` takes only a path, and then HDF5 crashes on a full disk."""
    from anndata.io import write_elem

    from ..io.hdf5_file import created

    data, shape = table._annotated(None), (len(table.coordinates), len(table.compounds))
    data.strings_to_categoricals()
    with created(path) as (file, check):

        def blocks() -> Iterator[Array]:
            for areas in table._blocks():
                check()
                yield areas

        file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
        for name in ("obs", "var"):
            write_elem(file, name, getattr(data, name))
        for name in ("obsm", "uns"):
            write_elem(file, name, dict(getattr(data, name)))
        for name in ("varm", "obsp", "varp", "layers"):
            write_elem(file, name, {})
        _write_matrix(file, "X", blocks(), shape, table._mostly_zeros)
        if is_traced(table.compounds):
            isotopes = table._isotopes
            for name in isotopes.columns:
                layer = (isotopes.by_window(name, areas) for areas in blocks())
                _write_matrix(file["layers"], name, layer, shape, False)


def _write_matrix(
    group: Any, name: str, blocks: Iterable[Array], shape: tuple[int, int], mostly_zeros: bool
) -> None:
    sparse = mostly_zeros and shape[0] * shape[1] >= _SMALLEST_SPARSE
    (_write_sparse if sparse else _write_dense)(group, name, blocks, shape)


def _write_dense(group: Any, name: str, blocks: Iterable[Array], shape: tuple[int, int]) -> None:
    top = 0
    for rows in blocks:
        group.require_dataset(name, shape, rows.dtype)[top : (top := top + len(rows))] = rows
    group[name].attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})


def _write_sparse(group: Any, name: str, blocks: Iterable[Array], shape: tuple[int, int]) -> None:
    matrix, counts = group.create_group(name), [np.zeros(1, np.int64)]
    matrix.attrs.update({"encoding-type": "csr_matrix", "encoding-version": "0.1.0"})
    matrix.attrs["shape"] = shape
    for rows in blocks:
        filled = rows != 0
        columns = (np.flatnonzero(filled) % shape[1]).astype(np.int32)
        for key, values in (("data", rows[filled]), ("indices", columns)):
            if key not in matrix:
                matrix.create_dataset(key, (0,), values.dtype, maxshape=(None,), chunks=(_CHUNK,))
            end = len(stored := matrix[key])
            stored.resize((end + len(values),))
            stored[end:] = values
        counts.append(np.count_nonzero(filled, axis=1))
    matrix["indptr"] = np.cumsum(np.concatenate(counts))
