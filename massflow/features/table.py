"""Programs and pickles of release 0.2.0 name this module."""

from ..tables.table import FeatureTable

__all__ = ["FeatureTable"]
