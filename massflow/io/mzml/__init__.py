"""mzML, plain or gzipped: each mass spectrum is a pixel. It is read but not written."""

from .reader import read, unjudged

__all__ = ["read", "unjudged"]
