"""Baseline correction and preprocessing for mass spectrometry imaging."""

from .assessment import baseline_quality
from .errors import FormatError, JobError, MassflowWarning
from .features.extraction import feature_table
from .features.integration import integrate_peak
from .io import open_slide
from .preprocessor import MSIPreprocessor, estimate_baseline
from .recipe import Recipe
from .slide import Slide
from .spectrum import SpectrumBaseModule
from .version import __version__
from .view import explore

__all__ = [
    "FormatError",
    "JobError",
    "MSIPreprocessor",
    "MassflowWarning",
    "Recipe",
    "Slide",
    "SpectrumBaseModule",
    "__version__",
    "baseline_quality",
    "estimate_baseline",
    "explore",
    "feature_table",
    "integrate_peak",
    "open_slide",
]
