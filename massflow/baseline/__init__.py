"""Baseline methods. Each is a frozen dataclass that can be passed as ``method=``."""

from .penalised import ASLS
from .windowed import SNIP

__all__ = ["ASLS", "SNIP"]
