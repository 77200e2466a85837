"""The method that learns from the slide."""

from .method import Auto

__all__ = ["Auto"]
