"""Baseline methods. Each is a frozen dataclass that can be passed as ``method=``."""

from .auto import Auto
from .chang import Chang
from .geometric import Polynomial, Rubberband
from .penalised import ASLS, ArPLS, FlatFit, MoccaFlatFit
from .windowed import SNIP, Median, TopHat

__all__ = [
    "ASLS",
    "SNIP",
    "ArPLS",
    "Auto",
    "Chang",
    "FlatFit",
    "Median",
    "MoccaFlatFit",
    "Polynomial",
    "Rubberband",
    "TopHat",
]
