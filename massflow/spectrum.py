"""One pixel's spectrum."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .array_source import checked_axis, real_array
from .block import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SpectrumBaseModule:
    """Intensities on an m/z axis, at a place on the slide.

    ``mz_list=None`` means the sample index. ``np.asarray(spectrum)`` gives the intensities.
    """

    def __init__(
        self,
        mz_list: ArrayLike | None,
        intensity: ArrayLike,
        coordinates: Sequence[int] | Array = (0, 0, 0),
    ) -> None:
        self.intensity: Array = real_array(np.asanyarray(intensity), "intensity")
        if self.intensity.ndim != 1:
            raise ValueError(f"intensity must be 1-D, not of shape {self.intensity.shape}.")
        axis = np.arange(len(self), dtype=float) if mz_list is None else mz_list
        self.mz_list: Array = checked_axis(axis, len(self), "mz_list")
        self.coordinates: list[int] = np.asarray(coordinates).tolist()

    def __len__(self) -> int:
        return len(self.intensity)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.intensity, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        span = f", m/z {self.mz_list.min():g} to {self.mz_list.max():g}" if len(self) else ""
        return f"<SpectrumBaseModule: {len(self):,} points{span}, at {tuple(self.coordinates)}>"

    def _repr_html_(self) -> str:
        from .view.cards import spectrum_card

        return spectrum_card(self)

    def plot(
        self, ax: "Axes | None" = None, *, mz_range: tuple[float, float] | None = None, **style: Any
    ) -> "Axes":
        """Draw on ``ax``, or on a new figure, and return the axes. ``style`` is Matplotlib's."""
        from .view.spectra import plot_spectrum

        return plot_spectrum(self, ax, mz_range=mz_range, **style)
