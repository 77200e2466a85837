"""Subtracting a blank from every pixel."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .. import kernels
from ..array_source import ArraySource
from ..block import Block, read_only
from ..errors import warn
from ..io import open_slide
from ..parameters import Parameters, switch
from ..slide import Slide, steps_so_far
from ..source import Source, Step, unwrap
from .blank import RESAMPLE, Blank
from .mask import chosen_in_grid, chosen_on_slide

_STEM = "{stem}"


@dataclass(frozen=True)
class BlankSubtraction(Parameters, Step):
    """``prepare`` turns whichever of ``blank`` and ``mask`` was given into a ``Blank``."""

    name = "blank"

    blank: Any = None
    mask: Any = None
    clip: bool = switch(True, "Set negative results to zero.")
    workers: int | None = None  # for taking the mean
    per_pixel: bool = False  # whether the mask has been made one flag for each pixel

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.blank is None) == (self.mask is None):
            raise TypeError("Give either blank (a spectrum or a slide) or mask, and not both.")

    def placed_on(self, slide: Slide, treat: Callable[[Slide], Slide] | None = None) -> Self:
        """With what only a slide can settle. ``treat`` is done to a blank slide first."""
        if self.mask is not None:
            chosen = chosen_on_slide(_named_for(self.mask, slide), slide.coordinates)
            return replace(self, mask=chosen, per_pixel=True)
        blank = _opened(_named_for(self.blank, slide))
        if isinstance(blank, Slide):
            blank = treat(blank) if treat else blank
            if (theirs := _processing(blank)) != (ours := _processing(slide)):
                warn(
                    f"The blank has been through {theirs}, but the slide through {ours}. "
                    "Their intensities may not be comparable; subtract raw from raw."
                )
        return replace(self, blank=blank)

    def prepare(self, source: Source) -> "BlankSubtraction":
        if source.layout.own_axes:
            raise ValueError(
                f"A blank needs one m/z axis, but these pixels each have their own. {RESAMPLE}"
            )
        if self.mask is not None:
            origin, chosen = unwrap(source)[0], self.mask
            if not self.per_pixel:
                assert isinstance(origin, ArraySource), "not placed on its slide"
                chosen = chosen_in_grid(chosen, origin.grid)
            blank = Blank.mean_of(source, chosen, self.workers)
        elif not isinstance(blank := self.blank, Blank):
            blank = Blank.of(_opened(blank), self.workers)
        return BlankSubtraction(blank.fitted_to(source.layout), clip=self.clip)

    def record(self) -> dict[str, Any]:
        parameters = {"blank": self.blank.as_json(), **self.values()}
        return {"step": self.name, "method": self.blank.origin, "parameters": parameters}

    def apply(self, block: Block) -> Block:
        block = block.as_float()
        out = np.empty_like(block.values)
        kernels.subtract_blank(
            read_only(block.values), read_only(self.blank.values), self.clip, out
        )
        return replace(block, values=out)


def _opened(blank: Any) -> Any:
    return open_slide(blank) if isinstance(blank, str | os.PathLike) else blank


def _named_for(given: Any, slide: Slide) -> Any:
    """A path with the name of the slide's file in place of ``{stem}``."""
    if not isinstance(given, str | os.PathLike) or _STEM not in str(given):
        return given
    if not slide._source.files:
        raise ValueError(f"{given} needs the name of the slide's file, and this slide has none.")
    return str(given).replace(_STEM, slide._source.files[0].stem)


def _processing(slide: Slide) -> str:
    return ", ".join(step for step in steps_so_far(slide) if step != "resample") or "no step"
