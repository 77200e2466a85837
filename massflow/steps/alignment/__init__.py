"""Removing the drift of m/z from pixel to pixel."""

from .step import Alignment, known_values, mass_shifts

__all__ = ["Alignment", "known_values", "mass_shifts"]
