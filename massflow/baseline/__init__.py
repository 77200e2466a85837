"""Baseline methods. Each is a frozen dataclass that can be passed as ``method=``."""

from .auto import Auto
from .chang import Chang
from .geometric import ModPoly, Polynomial, Rubberband
from .penalised import ASLS, AirPLS, ArPLS, FlatFit, MoccaFlatFit
from .windowed import SNIP, LocMin, Median, RollingBall, TopHat

__all__ = [
    "ASLS",
    "SNIP",
    "AirPLS",
    "ArPLS",
    "Auto",
    "Chang",
    "FlatFit",
    "LocMin",
    "Median",
    "MoccaFlatFit",
    "ModPoly",
    "Polynomial",
    "RollingBall",
    "Rubberband",
    "TopHat",
]
