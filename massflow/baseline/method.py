"""What every baseline method provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from ..core.block import Array, Block
from ..core.cleaning import on_clean_spectra
from ..core.dataset import Dataset
from ..core.parameters import Parameters
from ..core.work import Work
from .dead_channels import bridged


@dataclass(frozen=True)
class Method(Parameters, ABC):
    """A baseline method with its parameters."""

    default_scale: ClassVar[float] = 1.0
    _prose: ClassVar[str]  # what a methods paragraph calls it
    _unset: ClassVar[dict[str, str]] = {}  # the same for a parameter that is None
    _min_points: ClassVar[int] = 3
    _scale_free: ClassVar[bool] = True  # scaling the input scales the estimate alike
    _none_if_sparse: ClassVar[bool] = False  # a spectrum that is mostly zeros has no baseline
    _ignores_dropouts: ClassVar[bool] = False  # it handles dead channels itself

    @abstractmethod
    def _estimate(self, block: Block) -> Array:
        """The baselines of finite float spectra in rising m/z, laid out like ``block.values``."""

    def _prepare(self, data: Dataset, work: Work) -> "Method":
        """The method to run on this data, after any checks or learning."""
        return self

    @classmethod
    def _remarks(cls, parameters: dict[str, Any]) -> list[str]:
        """Lines for the summary of a job."""
        return []

    def _uncertain_ranges(self) -> list[tuple[str, float, float]]:
        """Where what it has learned is doubtful: a finding's code, and the m/z range."""
        return []

    def _scratch_bytes(self, points: int) -> int:
        """The memory of the penalised solver, at 4, 8 or 16 lanes. Most methods need less."""
        return 56 * max(2 * points, 4 * min(points, 2**19), 8 * min(points, 48_000))

    def _baselines(self, block: Block) -> Array:
        """As ``_estimate``, for any float block."""

        def estimate(clean: Block) -> Array:
            return self._estimate(clean if self._ignores_dropouts else bridged(clean))

        return on_clean_spectra(estimate, block, self._min_points, scale_free=self._scale_free)
