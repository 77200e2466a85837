"""Methods that smooth with a second-difference penalty and differ in their weights."""

from dataclasses import dataclass
from typing import Any

from .. import kernels
from ..block import Array, Block
from ..parameters import number
from .method import Method

LEAST_LAM, MOST_LAM = 1e-6, 1e30


def _stiffness(default: float) -> Any:
    return number(default, "Stiffness: larger gives a smoother baseline.", LEAST_LAM, MOST_LAM)


def _solves(default: int) -> Any:
    return number(
        default, "Most solves; fewer are made once the weights settle.", 1, 1e4, whole=True
    )


@dataclass(frozen=True)
class ASLS(Method):
    """Asymmetric least squares (Eilers and Boelens 2005).

    A smooth curve that gives points above it the weight ``p`` and the rest ``1 - p``. Usual
    ranges: ``lam`` 1e4 to 1e8, more for finely sampled spectra; ``p`` 0.001 to 0.1.
    """

    name = "asls"
    default_scale = 0.6

    lam: float = _stiffness(1e7)
    p: float = number(
        0.01, "Weight of points above the baseline: smaller sits lower.", 1e-9, 1 - 1e-9
    )
    niter: int = _solves(15)

    def _estimate(self, block: Block) -> Array:
        return kernels.asls(*block.spectra, self.lam, self.p, self.niter)
