"""What the axis of a slide is called."""

from collections.abc import Mapping
from typing import Any


def axis_name(metadata: Mapping[str, Any] | None) -> str:
    """What the axis measures: m/z, unless the file says otherwise."""
    return " ".join(str((metadata or {}).get("axis_name") or "m/z").split())
