"""The steps that can be applied to each pixel."""

from .catalogue import make_step

__all__ = ["make_step"]
