"""The arrays of any Zarr store, of format 2 or 3, through the zarr library."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...core.block import Array
from ...errors import FormatError
from ..stored_array import Box, StoredArray


@dataclass(frozen=True)
class ZarrArray(StoredArray):
    array: Any = field(default=None, compare=False)

    def _read(self, box: Box) -> Array:
        values = self.array[box]
        # xarray's packing: the stored integers are not the values.
        scale, offset, fill = map(self.array.attrs.get, _PACKING)
        if scale is None and offset is None:
            return values
        fill = self.array.fill_value if self.array.metadata.zarr_format == 2 else fill
        unpacked = values.astype(float) * (1 if scale is None else scale) + (offset or 0)
        return np.where(values == fill, np.nan, unpacked)


_PACKING = ("scale_factor", "add_offset", "_FillValue")


def _described(path: Path, name: str, array: Any) -> ZarrArray:
    dims = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    named = tuple(str(dim or "") for dim in dims) if dims and len(dims) == array.ndim else ()
    packed = any(key in array.attrs for key in _PACKING[:2])
    dtype = np.dtype(float if packed else array.dtype)
    return ZarrArray(path, name, array.shape, dtype, array.chunks, named, array)


def zarr_arrays(path: Path) -> dict[str, ZarrArray]:
    import zarr

    if not any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray")):
        raise FormatError(
            f"{path} is not a finished Zarr store. Give a slide's file, or finish its job."
        )
    try:
        with warnings.catch_warnings():  # of stray files, such as .DS_Store
            warnings.simplefilter("ignore")
            root = zarr.open(path, mode="r")
            single = isinstance(root, zarr.Array)
            nodes = [(path.stem, root)] if single else sorted(root.members(max_depth=None))
        return {n: _described(path, n, node) for n, node in nodes if isinstance(node, zarr.Array)}
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise FormatError(
            f"{path} cannot be opened as Zarr ({error}). Copy or export it again."
        ) from None
