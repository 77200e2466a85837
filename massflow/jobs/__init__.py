"""Running a slide to disk."""

from .options import Options, Outcome
from .persisting import persist
from .saving import save

__all__ = ["Options", "Outcome", "persist", "save"]
