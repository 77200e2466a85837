"""Finding the tissue: ``margin`` learns what lies outside it, and ``mask`` decides each pixel."""

from .mask import GIVE_A_MASK, Survey, Tissue, find_tissue, no_margin

__all__ = ["GIVE_A_MASK", "Survey", "Tissue", "find_tissue", "no_margin"]
