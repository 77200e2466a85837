"""Peak picking: profiles in, centroids out."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from ..core.block import Block
from ..core.dataset import Dataset, Entry
from ..core.kind import CENTROIDS, UNKNOWN_TYPE, Kind
from ..core.layout import Layout
from ..core.parameters import number, require_known
from ..core.step import Step
from ..core.work import Work
from ..errors import warn
from ..peaks.peak_shape import PeakShape
from ..peaks.picker import Picker


@dataclass(frozen=True)
class PeakPicking(Step):
    step = "pick_peaks"
    rank = 60
    term = "MS:1000035", "peak picking"
    emits: ClassVar = {
        "peak_count": "Peaks that were picked",
        "noise": "Standard deviation of the noise, averaged along the spectrum",
    }
    moves_axis = True
    comparable = True  # a study sums centroids, whoever has picked them

    snr: float = number(3.0, "Least height of a peak over the local noise.", 0.1)
    learned: PeakShape | None = None  # from a history; else ``prepare`` learns it
    picker: Picker | None = None  # once prepared, unless the spectra are centroids already

    @classmethod
    def from_keys(cls, learned: Any = None, **keys: Any) -> Self:
        require_known(cls.step, keys, cls.declared())
        return cls(**keys, learned=None if learned is None else PeakShape.from_json(learned))

    def prepare(self, data: Dataset, work: Work) -> Self:
        if data.kind.centroids and not data.kind.doubtful:
            warn("The spectra are centroids already, so pick_peaks leaves them as they are.")
            return replace(self, learned=None, picker=None)
        if data.kind.name is None and data.layout.points:
            warn(UNKNOWN_TYPE)
        if self.learned:
            return replace(self, picker=Picker(self.learned, data.kind, self.snr))
        picker = Picker.learned_from([data], work, self.snr)
        return replace(self, learned=picker.shape, picker=picker)

    def layout(self, before: Layout) -> Layout:
        return before.thinned() if self.picker else before

    def kind_after(self, before: Kind) -> Kind:
        return CENTROIDS

    def metadata_after(self, before: dict[str, Any]) -> dict[str, Any]:
        return before | {"spectrum_type": "centroid"}

    def scratch_bytes(self, points: int) -> int:
        return self.picker.scratch_bytes(points) if self.picker else 0

    def record(self) -> Entry:
        learned = self.learned.as_json() if self.learned else None
        return {"step": self.step, "parameters": {**self.values(), "learned": learned}}

    @classmethod
    def own_to_slide(cls, entry: Entry) -> dict[str, str]:
        return {"learned": "The peak widths differ, as each was learned from its own slide."}

    @classmethod
    def sentence(cls, entry: Entry) -> str:
        if not entry["parameters"]["learned"]:
            return "No peaks had to be picked."
        return (
            "Peaks were picked after a Gaussian filter matched to their width, and kept if their "
            f"height over the local background was {entry['parameters']['snr']:g} times the "
            "standard deviation of the local noise."
        )

    def apply(self, block: Block) -> Block:
        if not self.picker:
            return block.emitting(peak_count=block.counts(block.values != 0))
        picks = self.picker.pick(block)
        centroids = replace(picks.block, per_pixel=block.per_pixel)
        return centroids.emitting(peak_count=centroids.lengths, noise=picks.pixel_noise)
