"""Baseline correction and preprocessing for mass spectrometry imaging.

``open_slide`` opens a file, ``MSIPreprocessor`` has the steps, and ``process`` goes from the raw
slides of a study to one table of ions.

The examples in the docstrings assume ``import numpy as np`` and ``from massflow import *``, and run
in the repository's folder, which holds ``data/``.
"""

from .errors import FormatError, JobError, MassflowWarning
from .features.integration import integrate_peak
from .preprocessor import (
    MSIPreprocessor,
    baseline_quality,
    estimate_baseline,
    feature_table,
    find_features,
)
from .processing import open_study, process
from .recipe import Recipe
from .slide import Slide, open_slide
from .spectrum import SpectrumBaseModule
from .tables.compound import Compound
from .tables.table import FeatureTable
from .tracing.isotopes import correct_isotopes
from .version import __version__
from .view import explore

__all__ = [
    "Compound",
    "FeatureTable",
    "FormatError",
    "JobError",
    "MSIPreprocessor",
    "MassflowWarning",
    "Recipe",
    "Slide",
    "SpectrumBaseModule",
    "__version__",
    "baseline_quality",
    "correct_isotopes",
    "estimate_baseline",
    "explore",
    "feature_table",
    "find_features",
    "integrate_peak",
    "open_slide",
    "open_study",
    "process",
]
