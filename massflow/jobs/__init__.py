"""Running a slide to disk."""

from .options import Options, Outcome
from .saving import save

__all__ = ["Options", "Outcome", "save"]
