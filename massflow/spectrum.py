"""One pixel's spectrum."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .core.array_source import checked_axis, real_array
from .core.block import Array, Block
from .core.kind import Kind
from .core.naming import axis_name
from .core.spectrum_type import classify_block

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SpectrumBaseModule:
    """One spectrum: intensities on an m/z axis, at a position on the slide.

    Each parameter is an attribute too. ``len(spectrum)`` counts the points, and
    ``np.asarray(spectrum)`` gives the intensities.

    Parameters
    ----------
    mz_list : array_like or None
        The finite m/z of each point; None means the sample index.
    intensity : array_like
        One real number for each point. NaN is a gap.
    coordinates : sequence of int, default (0, 0, 0)
        x, y and z.

    Examples
    --------
    >>> SpectrumBaseModule([100, 101, 102], [1, 9, 3], (4, 7, 1))
    <SpectrumBaseModule: 3 points, m/z 100 to 102, at (4, 7, 1)>
    """

    _metadata: dict[str, Any] | None = None  # what its slide says of its spectrum type and axis
    _centroids = False  # whether its slide holds centroids beyond doubt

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

    @property
    def _kind(self) -> Kind:
        stated = (self._metadata or {}).get("spectrum_type")
        return classify_block(Block.dense(self.intensity[None], self.mz_list), stated)

    @staticmethod
    def _of(
        mz: Array,
        intensity: Array,
        coordinates: list[int],
        metadata: dict[str, Any] | None,
        centroids: bool,
    ) -> SpectrumBaseModule:
        """From arrays that are known to fit."""
        result = SpectrumBaseModule.__new__(SpectrumBaseModule)
        result.mz_list, result.intensity, result.coordinates = mz, intensity, coordinates
        result._metadata, result._centroids = metadata, centroids
        return result

    def _with(self, intensity: Array) -> SpectrumBaseModule:
        """With other intensities, which are known to fit."""
        mz, place = np.asarray(self.mz_list), list(self.coordinates)
        return self._of(mz, intensity, place, self._metadata, self._centroids)

    def __len__(self) -> int:
        return len(self.intensity)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.intensity, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        mz = self.mz_list
        span = f", {axis_name(self._metadata)} {mz.min():g} to {mz.max():g}" if len(self) else ""
        return f"<SpectrumBaseModule: {len(self):,} points{span}, at {tuple(self.coordinates)}>"

    def _repr_html_(self) -> str:
        from .view.cards import spectrum_card

        axis = axis_name(self._metadata)
        return spectrum_card(self.mz_list, self.intensity, self._kind, self.coordinates, axis)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        mz_range: tuple[float, float] | None = None,
        **style: object,
    ) -> Axes:
        """Draw a profile as a line, or centroids as sticks.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default on a new figure.
        mz_range : (float, float), optional
            The part of the axis to show.
        **style
            Matplotlib's for a line, such as ``color``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> open_slide("data/simulated.imzML")[0].plot(mz_range=(700, 900)).get_xlabel()
        'm/z'
        """
        from .view.lines import draw_spectrum

        kind, axis = self._kind, axis_name(self._metadata)
        return draw_spectrum(self.mz_list, self.intensity, kind, axis, ax, mz_range, **style)
