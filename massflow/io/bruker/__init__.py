"""Bruker's TSF and TDF imaging folders. They are read, and never written."""

from .reader import read

__all__ = ["read"]
