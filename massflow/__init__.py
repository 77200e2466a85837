"""Baseline correction and preprocessing for mass spectrometry imaging."""

from .assessment import baseline_quality
from .errors import FormatError, JobError, MassflowWarning
from .io import open_slide
from .preprocessor import MSIPreprocessor, estimate_baseline
from .slide import Slide
from .spectrum import SpectrumBaseModule
from .version import __version__
from .view import explore

__all__ = [
    "FormatError",
    "JobError",
    "MSIPreprocessor",
    "MassflowWarning",
    "Slide",
    "SpectrumBaseModule",
    "__version__",
    "baseline_quality",
    "estimate_baseline",
    "explore",
    "open_slide",
]
