"""Simulated slides, whose truth is known."""

from .profiles import Scene, Simulation

__all__ = ["Scene", "Simulation"]
