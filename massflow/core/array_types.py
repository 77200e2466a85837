"""The types that public calls state for arrays, without importing the libraries behind them."""

from typing import Any, Protocol

import numpy as np


class Sliceable(Protocol):
    """An array that need not be in memory, such as one of Dask, Zarr or h5py."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, key: Any, /) -> Any: ...
