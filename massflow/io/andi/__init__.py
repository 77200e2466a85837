"""ANDI netCDF: a GC-MS run as one trace for each nominal mass, or a single chromatogram."""

from .reader import read
from .writer import write

__all__ = ["read", "write"]
