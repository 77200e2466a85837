"""Dividing each spectrum by a measure of its size."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from .. import kernels
from ..core.block import Array, Block, read_only
from ..core.curves import missing_points
from ..core.dataset import Dataset, Entry
from ..core.kind import DROPPED, PROFILE, Kind
from ..core.parameters import Parameter, method_in, number
from ..core.step import Step
from ..core.units import Width
from ..core.work import Work
from ..errors import warn

_NO_WINDOW = read_only(np.empty(0)), np.empty(0, np.int64), 0.0, 0.0


@dataclass(frozen=True)
class Normalization(Step):
    """Each method is a subclass, with its own ``name``."""

    step = "normalize"
    rank = 40
    term = "MS:1001484", "intensity normalization"
    emits: ClassVar = {"divisor": "What the spectrum was divided by"}
    _prose: ClassVar[str]  # the divisor, with the parameters in braces
    _measure: ClassVar[str]  # as the kernel calls it
    _trouble: ClassVar[str]  # what a pixel without a divisor has, and the remedy

    kind: Kind = field(default=PROFILE, kw_only=True)

    @classmethod
    def from_keys(cls, method: Any = "tic", **keys: Any) -> Self:
        return method_in(NORMALIZATIONS, method, keys)(**keys)

    def record(self) -> Entry:
        return {"step": self.step, "method": self.name, "parameters": self.values()}

    @classmethod
    def sentence(cls, entry: Entry) -> str:
        divisor = NORMALIZATIONS[entry["method"]]._prose.format_map(entry["parameters"])
        return f"Each spectrum was divided by its {divisor}."

    def _window(self, block: Block) -> tuple[Any, ...]:
        return _NO_WINDOW

    def prepare(self, data: Dataset, work: Work) -> "Normalization":
        if self._measure == "sum" or (kind := data.curve_kind).holes != DROPPED:
            return self
        if window := data.metadata.get("scan_window"):
            kind = kind.spanning(*map(float, window))
        return replace(self, kind=kind)

    def _dropped(self, block: Block) -> Array:
        """How many zeros each spectrum lacks."""
        if self.kind.holes != DROPPED:
            return np.zeros(len(block), np.int64)
        axes = (block.row(row)[0] for row in range(len(block) if block.own_axes else 1))
        return np.resize([missing_points(np.sort(mz), self.kind).sum() for mz in axes], len(block))

    def apply(self, block: Block) -> Block:
        block = block.as_float()
        out, divisors = kernels.divide_by(
            self._measure, *block.spectra, self._dropped(block), *self._window(block)
        )
        if np.isnan(divisors).any():
            # The warning gives no count, so that Python shows it once and not for every block.
            warn(f"Some pixels cannot be normalised and are NaN: they have {self._trouble}.")
        return replace(block, values=out).emitting(divisor=divisors)


class TotalIonCurrent(Normalization):
    """The intensities then sum to 1."""

    name, _measure = "tic", "sum"
    _prose = "total ion current"
    _trouble = "a total of zero or less. Clip negative values, or normalise by rms"


class RootMeanSquare(Normalization):
    """The mean square is then 1."""

    name, _measure = "rms", "rms"
    _prose = "root mean square"
    _trouble = "no signal"


class MedianIntensity(Normalization):
    """The median is then 1."""

    name, _measure = "median", "median"
    _prose = "median intensity"
    _trouble = "a median of zero or less, as is common after clipping. Normalise by tic or rms"


def _width(name: str, value: Any) -> str | None:
    return None if value is None else str(Width.parse(value, name))


@dataclass(frozen=True)
class ReferenceIon(Normalization):
    """The intensities within ``reference ± tolerance`` then sum to 1."""

    name, _measure = "reference", "window"
    _prose = "summed intensity within {tolerance} of m/z {reference}"
    _trouble = "no signal, or a gap, at the reference ion. Check its m/z and tolerance"

    reference: float | None = number(None, "The ion's m/z.", 0)
    tolerance: str | None = Parameter(str, "In Da, or like 10ppm.", _width).field(None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reference is None or self.tolerance is None:
            raise ValueError("Normalising to an ion needs reference (its m/z) and tolerance.")

    def _limits(self) -> tuple[float, float]:
        assert self.reference is not None and self.tolerance is not None
        half = Width.parse(self.tolerance).at(self.reference)
        return self.reference - half, self.reference + half

    def _window(self, block: Block) -> tuple[Any, ...]:
        return *block.axes, *self._limits()

    def prepare(self, data: Dataset, work: Work) -> "ReferenceIon":
        if data.layout.own_axes or not data.layout.points:
            return self
        if data.layout.mz is None:
            raise ValueError("Normalising to an ion needs the m/z axis. Give it as mz=.")
        mz, (low, high) = data.layout.mz.astype(float), self._limits()
        if not ((mz >= low) & (mz <= high)).any():
            raise ValueError(
                f"No point lies within {self.tolerance} of the reference ion at m/z "
                f"{self.reference:.8g}; the axis runs from {mz.min():g} to {mz.max():g}. "
                "Check the m/z, or widen the tolerance."
            )
        return self


NORMALIZATIONS: dict[str, type[Normalization]] = {
    kind.name: kind for kind in (TotalIonCurrent, RootMeanSquare, MedianIntensity, ReferenceIon)
}
