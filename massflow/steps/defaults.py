"""The steps that a slide goes through before its ions are found, unless the user names others."""

from collections.abc import Container
from typing import Any

from .alignment import Alignment
from .correction import Correction


def default_steps(centroids: bool, done: Container[str]) -> list[dict[str, Any]]:
    """As the keys of a recipe, without the steps that are ``done``."""
    # Clipped noise would add to every area, and drift would split an ion into several.
    baseline = {"step": Correction.step, "method": "auto", "clip": False}
    steps: list[dict[str, Any]] = [*([] if centroids else [baseline]), {"step": Alignment.step}]
    return [keys for keys in steps if keys["step"] not in done]
