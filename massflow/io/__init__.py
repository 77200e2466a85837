"""Reading and writing slides, one module or folder per format."""

from .opening import open_dataset

__all__ = ["open_dataset"]
