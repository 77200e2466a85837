"""The steps that can be applied to each pixel."""

from ..core.step import make_step
from . import catalogue

__all__ = ["catalogue", "make_step"]
