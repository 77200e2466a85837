"""The arrays of any Zarr store, of format 2 or 3, through the zarr library."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...core.block import Array
from ...core.remote import Location, Url
from ...core.zarr_chunks import read_box
from ...errors import FormatError
from ..packing import Packing
from ..stored_array import Box, StoredArray
from .zipped import Node


@dataclass(frozen=True)
class ZarrArray(StoredArray):
    array: Any = field(default=None, compare=False)
    packing: Packing = Packing()
    transposed: bool = False  # the shape is the reverse of the stored one

    def _read(self, box: Box) -> Array:
        values = read_box(self.array, box[::-1]).T if self.transposed else read_box(self.array, box)
        return self.packing.unpacked(values)


def _packing(name: str, array: Any) -> Packing:
    if np.dtype(array.dtype).kind not in "iuf":
        return Packing()
    packing = Packing.of(attributes := dict(array.attrs), name)
    # In Zarr 2, xarray's _FillValue is the array's own fill value. But 0 is every array's default.
    by_xarray = packing.scales or ("_ARRAY_DIMENSIONS" in attributes and array.fill_value != 0)
    if array.metadata.zarr_format == 2 and by_xarray:
        return Packing.of({"_FillValue": array.fill_value} | attributes, name)
    return packing


def described(path: Location, name: str, array: Any) -> ZarrArray:
    dims = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    named = tuple(str(dim or "") for dim in dims) if dims and len(dims) == array.ndim else ()
    packing = _packing(f"{name!r} in {path.name}", array)
    dtype = packing.dtype(np.dtype(array.dtype))
    return ZarrArray(path, name, array.shape, dtype, array.chunks, named, array, packing)


def zarr_arrays(path: Location, folder: Node) -> dict[str, ZarrArray]:
    """``folder`` is ``path``, or the store within it."""
    import zarr

    from .adapter import FolderStore

    try:
        with warnings.catch_warnings():  # of stray files, such as .DS_Store
            warnings.simplefilter("ignore")
            root = zarr.open(folder if isinstance(folder, Path) else FolderStore(folder), mode="r")
            single = isinstance(root, zarr.Array)
            nodes = [(path.stem, root)] if single else sorted(root.members(max_depth=None))
        arrays = {n: described(path, n, node) for n, node in nodes if isinstance(node, zarr.Array)}
    except FormatError:
        raise
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise FormatError(
            f"{path} cannot be opened as Zarr ({error}). Copy or export it again."
        ) from None
    if not arrays and isinstance(folder, Url) and folder.is_web:
        raise FormatError(
            f"{path} does not list its arrays, and a web server cannot. "
            "Run zarr.consolidate_metadata on it."
        )
    return arrays
