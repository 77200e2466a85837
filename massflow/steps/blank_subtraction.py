"""Subtracting a blank from every pixel."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from ..core.array_source import ArraySource
from ..core.block import Array, Block
from ..core.dataset import Dataset, Entry
from ..core.mixtures import require_unmixed
from ..core.parameters import switch
from ..core.source import unwrap
from ..core.step import Step, class_of
from ..core.work import Work
from ..errors import warn
from ..io import open_dataset
from .blank import RESAMPLE, Blank
from .blank_ions import BlankIons
from .mask import chosen_in_grid, chosen_on_slide, named_for


@dataclass(frozen=True)
class BlankSubtraction(Step):
    """``prepare`` turns whichever of ``blank`` and ``mask`` was given into the blank's values."""

    step = "blank"
    rank = 10
    order_warnings: ClassVar = {
        "baseline": "a baseline is fitted to the matrix peaks that the blank would remove",
        "smooth": "the blank's peaks may be sharper than the slide's",
        "normalize": "each pixel has been scaled differently from the blank",
    }
    paths = ("blank", "mask")

    blank: Any = None
    mask: Any = None
    clip: bool = switch(True, "Set negative results to zero.")
    earlier: tuple[Step, ...] = ()  # that a blank slide goes through first

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.blank is None) == (self.mask is None):
            raise TypeError("Give either blank (a spectrum or a slide) or mask, and not both.")

    def following(self, steps: Sequence[Step]) -> Self:
        return replace(self, earlier=tuple(steps))

    def prepare(self, data: Dataset, work: Work) -> "BlankSubtraction":
        require_unmixed(data)
        given = self._given(data, work) if self.mask is None else data
        by_ions = _by_ions(data, given)
        if data.layout.own_axes and not by_ions:
            raise ValueError(
                f"A blank needs one m/z axis, but these profiles each have their own. {RESAMPLE} "
                "Or pick their peaks."
            )
        chosen = None if self.mask is None else self._chosen(data)
        if by_ions:
            return BlankSubtraction(BlankIons.of(given, chosen, data, work), clip=self.clip)
        blank = Blank.of(given, chosen, work).fitted_to(data.layout)
        return BlankSubtraction(blank, clip=self.clip)

    def _chosen(self, data: Dataset) -> Array:
        origin = unwrap(data.source)[0]
        if data.bare and isinstance(origin, ArraySource):
            return chosen_in_grid(self.mask, origin.grid)
        return chosen_on_slide(named_for(self.mask, data), data.coordinates)

    def _given(self, data: Dataset, work: Work) -> Any:
        """The blank as a dataset after the earlier steps, as a spectrum, or as a record."""
        blank = self.blank
        if isinstance(blank, Blank | BlankIons):  # the step has been prepared before
            return blank.as_json()
        if isinstance(blank, str | os.PathLike):
            blank = open_dataset(named_for(blank, data))
        if isinstance(blank, Dataset):
            require_unmixed(blank)
        if isinstance(blank, Dataset) and not data.bare:
            for step in self.earlier:
                blank = step.on(blank, work)
            _check_comparable(_processing(blank), _processing(data))
        return blank

    def record(self) -> Entry:
        parameters = {"blank": self.blank.as_json(), **self.values()}
        return {"step": self.step, "method": self.blank.origin, "parameters": parameters}

    @classmethod
    def keys_of(cls, entry: Entry) -> dict[str, Any]:
        """The entry's method is no key: it only says where the blank came from."""
        return dict(entry.get("parameters", {}))

    @classmethod
    def own_to_slide(cls, entry: Entry) -> dict[str, str]:
        if entry.get("method") != "mask":
            return {}
        return {"blank": "The blank spectra differ, as each is the mean of a mask."}

    @classmethod
    def sentence(cls, entry: Entry) -> str:
        blanks = {"mask": "The mean of off-tissue pixels", "slide": "The mean of a blank slide"}
        return f"{blanks.get(entry['method'], 'A blank spectrum')} was subtracted."

    def apply(self, block: Block) -> Block:
        block = block.as_float()
        return replace(block, values=self.blank.subtracted_from(block, self.clip))


def _by_ions(data: Dataset, given: Any) -> bool:
    """Whether these are centroids that share no axis with the blank."""
    own = given.layout.own_axes if isinstance(given, Dataset) else False
    recorded = isinstance(given, dict) and "ions" in given
    return (data.layout.own_axes or own or recorded) and not data.bare and data.kind.centroids


def _processing(data: Dataset) -> list[str]:
    """The steps that change intensities, which are those with a place in the order."""
    return [name for name in data.steps_so_far if class_of({"step": name}).rank is not None]


def _check_comparable(blank: list[str], slide: list[str]) -> None:
    if blank == slide:
        return
    theirs, ours = (", ".join(steps) or "no step" for steps in (blank, slide))
    said = f"The blank has been through {theirs}, but the slide through {ours}"
    remedy = "Subtract raw from raw, or give both the same steps."
    if ("normalize" in blank) != ("normalize" in slide):
        raise ValueError(f"{said}, so their intensities are on different scales. {remedy}")
    if "baseline" in slide and "baseline" not in blank:
        raise ValueError(f"{said}, so the baseline would be subtracted twice. {remedy}")
    warn(f"{said}. Their intensities may not be comparable; subtract raw from raw.")
