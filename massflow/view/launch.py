"""``explore``, apart from the widget so that importing massflow does not import Jupyter."""

from typing import TYPE_CHECKING, Any

from ..baseline.method import Method
from ..errors import needs_extra
from ..slide import Slide

if TYPE_CHECKING:
    from .explorer import Explorer


def explore(
    slide: Slide, method: str | Method = "asls", *, z: int | None = None, **parameters: Any
) -> "Explorer":
    """A Jupyter widget for trying methods on a slide's pixels, starting from these parameters.

    Its ``settings`` are the keywords for ``baseline_correction`` that it currently shows.
    """
    if not isinstance(slide, Slide):
        raise TypeError(
            f"explore takes a Slide, not {type(slide).__name__}. "
            "Use open_slide for a file, or Slide(intensity, mz) for an array."
        )
    with needs_extra("notebook"):
        from .explorer import Explorer
    return Explorer(slide, method, z, parameters)
