"""Reading and writing slides, one module or folder per format."""

from .formats import open_slide

__all__ = ["open_slide"]
