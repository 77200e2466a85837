"""How good a correction is: metrics and warnings."""

from .findings import Finding

__all__ = ["Finding"]
