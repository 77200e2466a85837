"""Methods that look at a window of samples around each point."""

from dataclasses import dataclass

import numpy as np

from .. import kernels
from ..block import Array, Block
from ..parameters import number, switch
from .method import Method

_HALF_WINDOW = "Half-window in samples: wider than the widest peak."


@dataclass(frozen=True)
class SNIP(Method):
    """Statistics-sensitive non-linear iterative peak clipping (Ryan et al. 1988).

    Clips each point to the mean of its neighbours ``k`` samples away, for each ``k`` up to ``m``;
    by default a tenth of the points, at most 50. With ``decreasing=False`` set ``epsilon=0``:
    otherwise a smooth spectrum stops at ``k = 1`` and its peaks become baseline.
    """

    name = "snip"
    default_scale = 0.6
    _scale_free = False  # its stopping rule has an absolute term

    m: int | None = number(None, _HALF_WINDOW, 1, whole=True)
    decreasing: bool = switch(True, "Go from the widest window to the narrowest.")
    epsilon: float = number(
        1e-3, "Stop when a pass changes less than this share; 0 never stops.", 0
    )

    def _estimate(self, block: Block) -> Array:
        lengths = block.lengths
        wanted = np.clip(lengths // 10, 1, 50) if self.m is None else self.m
        windows = np.minimum(wanted, (lengths - 1) // 2)
        return kernels.snip(*block.spectra, windows, self.decreasing, self.epsilon)
