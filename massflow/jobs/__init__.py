"""Running a slide to disk."""

from .saving import Options, Outcome, save

__all__ = ["Options", "Outcome", "save"]
