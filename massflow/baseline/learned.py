"""Transformers pickled by release 0.1.0 name this module."""

from .auto.learned import Learned

__all__ = ["Learned"]
