"""A baseline through the points that a high-pass filter shows to be noise."""

from dataclasses import dataclass

from .. import kernels
from ..core.block import Array, Block
from ..core.parameters import documented, number, one_of
from .method import Method


@documented
@dataclass(frozen=True)
class Chang(Method):
    """Chang, Banack and Shah 2007, as in TargetSearch. Made for GC-MS traces.

    A high-pass filter marks the signal, and the baseline is drawn through the other points. It
    assumes one noise level: where the noise is larger, all counts as signal.

    Linear interpolation follows the noise point by point, so the result is zero between peaks. The
    spline smooths it, with a smoothness chosen by generalised cross-validation.

    Examples
    --------
    >>> from massflow.baseline import Chang
    >>> y = np.random.default_rng(0).normal(100, 1, 1000)
    >>> y[500] += 400
    >>> estimate_baseline(y, Chang(interpolation="spline"))[499:502].round()
    array([100., 100., 100.])
    """

    name = "chang"
    _prose = "the method of Chang, Banack and Shah (2007)"

    threshold: float = number(0.5, "0 lies below the noise, 0.5 in its middle, 1 above it.", 0, 1)
    alpha: float = number(0.95, "High-pass factor: larger counts slower changes as signal.", 0, 1)
    bfraction: float = number(0.2, "Share of the segments that is taken for noise.", 0, 1)
    segments: int = number(100, "Segments that the spectrum is cut into.", 1, whole=True)
    signal_window: int = number(
        10, "Samples either side of a signal that count too.", 0, whole=True
    )
    interpolation: str = one_of("linear", "linear or spline.", ("linear", "spline"))

    def _scratch_bytes(self, points: int) -> int:
        return (16 if self.interpolation == "linear" else 384) * points

    def _estimate(self, block: Block) -> Array:
        pooled = max(1, round(self.bfraction * self.segments))
        quiet, noise = kernels.noise_points(
            *block.spectra, self.alpha, self.segments, pooled, self.signal_window
        )
        draw = kernels.lines_through if self.interpolation == "linear" else kernels.splines_through
        return draw(*block.spectra, quiet, 4 * (self.threshold - 0.5) * noise)
