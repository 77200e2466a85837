"""The notebook explorer. A request from the page changes the state in ``widget``, ``scheduler``
starts the jobs that follow from it, and ``drawing`` turns their results into data for the page."""

from .widget import Explorer

__all__ = ["Explorer"]
