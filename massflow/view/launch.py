"""``explore``, apart from the widget so that importing massflow does not import Jupyter."""

import sys
from typing import TYPE_CHECKING

from ..baseline.method import Method
from ..errors import needs_extra
from ..slide import Slide

if TYPE_CHECKING:
    from .explorer import Explorer


def explore(
    slide: Slide, method: str | Method = "asls", *, z: int | None = None, **parameters: object
) -> "Explorer":
    """A Jupyter widget for trying baseline methods on a slide's pixels.

    Once shown, it fills in its images in the background, through temporary stores.
    It needs the extra ``notebook``, and is also ``massflow.view.explore``.

    Parameters
    ----------
    slide : Slide
        The raw spectra.
    method : str or method object, default "asls"
        The one to start from.
    z : int, optional
        The plane; by default the lowest.
    **parameters
        Those to start from, as for ``MSIPreprocessor.baseline_correction``.

    Returns
    -------
    Explorer
        It shows as the last line of a cell.

    Examples
    --------
    >>> explore(open_slide("data/simulated.imzML"), "snip", m=30).settings["m"]
    30
    """
    if not isinstance(slide, Slide):
        raise TypeError(
            f"explore takes a Slide, not {type(slide).__name__}. "
            "Use open_slide for a file, or Slide(intensity, mz) for an array."
        )
    with needs_extra("notebook"):
        from .explorer import Explorer
    return Explorer(slide, method, z, parameters, sys._getframe(1).f_globals)
