"""mzML, plain or gzipped: each mass spectrum is a pixel. It is read but not written."""

from .reader import read, read_as_labelled

__all__ = ["read", "read_as_labelled"]
