"""Methods that draw a shape along the m/z values rather than the sample index."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import kernels
from ..core.block import Array, Block
from ..core.dataset import Dataset
from ..core.parameters import Parameter, documented, number
from ..core.work import Work
from .method import Method

Ranges = tuple[tuple[float, float], ...]


@documented
@dataclass(frozen=True)
class Rubberband(Method):
    """The lower convex hull. It cannot follow a hump, and one low outlier drags it down.

    Examples
    --------
    >>> from massflow.baseline import Rubberband
    >>> y = np.array([10, 11, 12, 50, 14, 15, 16])
    >>> estimate_baseline(y, Rubberband()).round()
    array([10., 11., 12., 13., 14., 15., 16.])
    """

    name = "rubberband"
    _prose = "its lower convex hull"
    _min_points = 2

    def _estimate(self, block: Block) -> Array:
        return kernels.lower_hull(*block.spectra, *block.axes)


def _degree(default: int) -> Any:
    return number(default, "Degree of the polynomial.", 0, 30, whole=True)


def _ranges(name: str, value: Any) -> Ranges | None:
    if value is None:
        return None
    try:
        pairs = [part.split(":") for part in value.split(",")] if isinstance(value, str) else value
        ranges = tuple((float(low), float(high)) for low, high in pairs)
    except (TypeError, ValueError):
        ranges = ()
    if not ranges or not all(-math.inf < low <= high < math.inf for low, high in ranges):
        raise ValueError(
            f"{name} must be finite (low, high) pairs, or text like '500:520,900:950', "
            f"not {value!r}."
        )
    return ranges


@documented
@dataclass(frozen=True)
class Polynomial(Method):
    """A least-squares polynomial in m/z. Without ``regions``, peaks pull it up.

    ``regions`` is a list of ``(low, high)`` pairs, or such text as below. Above a ``degree`` of
    about 6, it swings at the ends.

    Examples
    --------
    >>> from massflow.baseline import Polynomial
    >>> y = np.array([10, 11, 12, 50, 14, 15, 16])
    >>> estimate_baseline(y, Polynomial(1, regions=[(0, 2), (4, 6)])).round()
    array([10., 11., 12., 13., 14., 15., 16.])
    """

    name = "polynomial"
    _prose = "a least-squares polynomial in m/z"
    _min_points = 1

    degree: int = _degree(3)
    regions: Ranges | None = Parameter(
        str, "Fit only these m/z ranges of background, like 500:520,900:950.", _ranges
    ).field(None)

    def _prepare(self, data: Dataset, work: Work) -> "Polynomial":
        source, layout = data.source, data.layout
        if self.regions and layout.points > self.degree:
            if layout.own_axes:
                x = source.take(source.sample_pixels(16)).axis
            else:
                x = np.arange(layout.points) if layout.mz is None else layout.mz
            inside = np.any([(x >= low) & (x <= high) for low, high in np.array(self.regions)], 0)
            if len(x) and (count := len(np.unique(x[inside]))) <= self.degree:
                raise ValueError(
                    f"regions hold {count} points, but degree {self.degree} needs "
                    f"{self.degree + 1}. The axis runs from {x.min():g} to {x.max():g}."
                )
        return self

    def _scratch_bytes(self, points: int) -> int:
        return 32 * (self.degree + 2) * points

    def _estimate(self, block: Block) -> Array:
        regions = np.array(self.regions or [(-np.inf, np.inf)])
        return kernels.polynomial(*block.spectra, *block.axes, self.degree, regions)


@documented
@dataclass(frozen=True)
class ModPoly(Method):
    """The modified polynomial fit (Lieber and Mahadevan-Jansen 2003).

    Fits a polynomial in m/z, lowers the spectrum to it, and repeats, so that peaks lose their pull.
    It cuts under any hump that the degree cannot follow. Usual ranges: ``degree`` 2 to 6, ``tol``
    1e-4 to 1e-2.

    Examples
    --------
    >>> from massflow.baseline import ModPoly
    >>> y = np.array([10, 11, 12, 50, 14, 15, 16])
    >>> estimate_baseline(y, ModPoly(degree=1)).round()
    array([10., 11., 12., 13., 14., 15., 16.])
    """

    name = "modpoly"
    _prose = "a modified polynomial fit in m/z (Lieber and Mahadevan-Jansen, 2003)"
    _min_points = 1

    degree: int = _degree(2)
    niter: int = number(250, "Most fits after the first.", 1, 1e4, whole=True)
    tol: float = number(1e-3, "Stop when the fit changes by less than this share.", 0)

    def _scratch_bytes(self, points: int) -> int:
        return 32 * (self.degree + 2) * points

    def _estimate(self, block: Block) -> Array:
        arguments = *block.spectra, *block.axes
        return kernels.modified_polynomial(*arguments, self.degree, self.niter, self.tol)
