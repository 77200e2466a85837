"""Simulated slides, whose truth is known."""

from .scene import Scene, Simulation

__all__ = ["Scene", "Simulation"]
