"""Zarr: our own store, and other people's arrays."""

from .reader import is_store, read, shards_of
from .writer import StoreWriter

__all__ = ["StoreWriter", "is_store", "read", "shards_of"]
