"""imzML: an XML index, and the arrays in an ibd file beside it."""

from .reader import read
from .writer import write

__all__ = ["read", "write"]
