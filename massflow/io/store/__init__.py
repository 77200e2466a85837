"""Zarr: our own store, and other people's arrays."""

from .by_mz import ByMzWriter
from .reader import is_store, read, shards_of
from .writer import StoreWriter

__all__ = ["ByMzWriter", "StoreWriter", "is_store", "read", "shards_of"]
