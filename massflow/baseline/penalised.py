"""Methods that smooth with a second-difference penalty and differ in their weights."""

from dataclasses import dataclass
from typing import Any

from .. import kernels
from ..core.block import Array, Block
from ..core.parameters import documented, number
from .method import Method

LEAST_LAM, MOST_LAM = 1e-6, 1e30


def _stiffness(default: float) -> Any:
    return number(default, "Stiffness: larger gives a smoother baseline.", LEAST_LAM, MOST_LAM)


def _solves(default: int) -> Any:
    return number(
        default, "Most solves; fewer are made once the weights settle.", 1, 1e4, whole=True
    )


@documented
@dataclass(frozen=True)
class ASLS(Method):
    """Asymmetric least squares (Eilers and Boelens 2005).

    A smooth curve that gives points above it the weight ``p`` and the rest ``1 - p``. Each solve is
    ``(W + lam D'D) z = W y``, with ``D`` the second difference by sample index. It climbs into tall
    peaks, and lies along the bottom of the noise.

    Usual ranges: ``lam`` 1e4 to 1e8, ``p`` 0.001 to 0.1, ``niter`` 5 to 30. Twice the sampling
    needs 16 times the ``lam``.

    Examples
    --------
    >>> from massflow.baseline import ASLS
    >>> y = np.array([10, 11, 12, 50, 14, 15, 16])
    >>> estimate_baseline(y, ASLS(lam=1e4, p=0.001)).round()
    array([10., 11., 12., 13., 14., 15., 16.])
    """

    name = "asls"
    _prose = "asymmetric least squares (Eilers and Boelens, 2005)"
    default_scale = 0.6

    lam: float = _stiffness(1e7)
    p: float = number(
        0.01, "Weight of points above the baseline: smaller sits lower.", 1e-9, 1 - 1e-9
    )
    niter: int = _solves(15)

    def _estimate(self, block: Block) -> Array:
        return kernels.asls(*block.spectra, self.lam, self.p, self.niter)


@documented
@dataclass(frozen=True)
class ArPLS(Method):
    """Asymmetrically reweighted penalised least squares (Baek et al. 2015).

    As ASLS, but weights fall off above the noise that the points below the curve show. The baseline
    runs through the middle of the noise, so use ``clip=False`` for areas. Usual ranges: ``lam`` 1e5
    to 1e9, ``niter`` 10 to 50.

    Examples
    --------
    >>> from massflow.baseline import ArPLS
    >>> y = np.random.default_rng(0).normal(100, 1, 500)
    >>> y[250] += 400
    >>> estimate_baseline(y, ArPLS(lam=1e7))[249:252].round()
    array([100., 100., 100.])
    """

    name = "arpls"
    _prose = "asymmetrically reweighted penalised least squares (arPLS; Baek et al., 2015)"

    lam: float = _stiffness(1e6)
    niter: int = _solves(10)
    tol: float = number(1e-3, "Stop when the weights change by less than this share.", 0)

    def _estimate(self, block: Block) -> Array:
        return kernels.arpls(*block.spectra, self.lam, self.niter, self.tol)


@documented
@dataclass(frozen=True)
class AirPLS(Method):
    """Adaptive iteratively reweighted penalised least squares (Zhang, Chen and Liang 2010).

    As ASLS, but points above the curve get no weight, and those below it more with each solve, so
    the baseline sinks to the bottom of the noise. After solve ``t``, a point ``r`` below the curve
    gets ``exp(min(t, 50) r / Σr)``. It stops early if fewer than two points are left below.
    Usual ranges: ``lam`` 1e4 to 1e9, ``tol`` 1e-4 to 1e-2.

    Examples
    --------
    >>> from massflow.baseline import AirPLS
    >>> y = np.array([10, 11, 12, 50, 14, 15, 16])
    >>> estimate_baseline(y, AirPLS(lam=1e4)).round()
    array([10., 11., 12., 13., 14., 15., 16.])
    """

    name = "airpls"
    _prose = (
        "adaptive iteratively reweighted penalised least squares "
        "(airPLS; Zhang, Chen and Liang, 2010)"
    )

    lam: float = _stiffness(1e6)
    niter: int = _solves(51)
    tol: float = number(1e-3, "Stop when less than this share of the signal is below the curve.", 0)

    def _estimate(self, block: Block) -> Array:
        return kernels.airpls(*block.spectra, self.lam, self.niter, self.tol)


@documented
@dataclass(frozen=True)
class FlatFit(Method):
    """One smooth that gives little weight to points above the median plus one MAD.

    Those get the weight 0.01. It suits a level background only: the high end of a sloping one is
    taken for signal. Usual range: ``lam`` 1e4 to 1e9.

    Examples
    --------
    >>> from massflow.baseline import FlatFit
    >>> estimate_baseline(np.array([10, 10, 10, 50, 10, 10, 10]), FlatFit()).round()
    array([10., 10., 10., 10., 10., 10., 10.])
    """

    name = "flatfit"
    _prose = "one penalised least-squares fit that gives little weight to high points"

    lam: float = _stiffness(1e5)

    def _estimate(self, block: Block) -> Array:
        return kernels.smooth(*block.spectra, kernels.level_weights(*block.spectra, self.lam))


@documented
@dataclass(frozen=True)
class MoccaFlatFit(Method):
    """FlatFit as MOCCA2 defines it: one smooth that trusts points of little slope and curvature.

    Made for chromatograms, with peaks of either sign. A flat-topped or saturated peak counts as
    background. For ``n`` points, ``lam`` is ``smoothness * n**4``. Usual ranges: ``smoothness``
    0.01 to 100, ``p`` 0.01 to 0.1.

    Examples
    --------
    >>> from massflow.baseline import MoccaFlatFit
    >>> dip = 100 - 40 * np.exp(-(np.linspace(-20, 20, 501) ** 2))
    >>> estimate_baseline(dip, MoccaFlatFit())[249:252].round()
    array([100., 100., 100.])
    """

    name = "mocca_flatfit"
    _prose = "the FlatFit algorithm of MOCCA2"
    _min_points = 4

    smoothness: float = number(1.0, "Stiffness: larger gives a smoother baseline.", 1e-12, 1e12)
    p: float = number(0.03, "Window for the slope, as a share of the points.", 0, 1)

    def _estimate(self, block: Block) -> Array:
        weights = kernels.slope_weights(*block.spectra, self.smoothness, self.p)
        return kernels.smooth(*block.spectra, weights)
