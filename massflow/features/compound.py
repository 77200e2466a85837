"""Programs and pickles of release 0.2.0 name this module."""

from ..tables.compound import Compound

__all__ = ["Compound"]
