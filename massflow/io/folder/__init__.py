"""A folder of text or mzML spectra as one slide, which is how MALDI plates are exported."""

from .reader import read

__all__ = ["read"]
