"""Removing the drift of m/z from pixel to pixel."""

from .step import Alignment, mass_shifts

__all__ = ["Alignment", "mass_shifts"]
