"""Keeping some pixels or a part of the m/z range, and changing nothing about them."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..core import limits
from ..core.block import Array, Block
from ..core.compressed_text import as_compressed_text, from_compressed_text
from ..core.dataset import Dataset, Entry
from ..core.kind import Kind
from ..core.layout import Layout
from ..core.parameters import require_known
from ..core.selection import Range, Selection, cropped, cropped_layout, within
from ..core.source import Processed
from ..core.step import Step
from ..core.work import Work
from .mask import named_for, selected_on_slide
from .tissue import tissue_mask

_AXES = ("x", "y", "z", "mz")


def _range(name: str, given: Any) -> Range:
    """One coordinate stands for itself, and None for an open end."""
    ends: Any = (given, given) if name != "mz" and np.isscalar(given) else given
    try:
        low, high = (
            float(most if end is None else end)
            for end, most in zip(ends, (-np.inf, np.inf), strict=True)
        )
        if low <= high and not isinstance(ends, str):
            return low, high
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be a lower and a higher end, like (10, 40), not {given!r}.")


def _packed(chosen: Array) -> dict[str, Any]:
    bits = as_compressed_text(np.packbits(chosen).tobytes())
    return {"kept": int(chosen.sum()), "of": len(chosen), "zlib_base64": bits}


def _unpacked(given: dict[str, Any], pixels: int) -> Array:
    try:
        count = int(given["of"])
        bits = from_compressed_text(given["zlib_base64"], limits.PIXELS // 8 + 1)
    except (LookupError, TypeError, ValueError):
        raise ValueError("The recorded selection is damaged. Select the pixels again.") from None
    if count != pixels:
        raise ValueError(
            f"The recorded selection is of a slide with {count:,} pixels, but this one has "
            f"{pixels:,}. Select its pixels anew."
        )
    return np.unpackbits(np.frombuffer(bits, np.uint8), count=pixels).view(bool)


def _any_within(block: Block, start: int, mz_range: Range) -> bool:
    return bool(within(block.axis, mz_range).any())


@dataclass(frozen=True)
class Select(Step):
    """A pixel must meet every condition. The reader leaves out the others; blocks are cropped."""

    step = "select"
    comparable = True
    term = "MS:1001486", "data filtering"
    paths = ("pixels",)
    moves_axis = True
    spares_zeros = lossless = True

    ranges: dict[str, Range] = field(default_factory=dict)
    pixels: Any = None  # as given; once prepared, as the history holds them
    tissue: bool = False
    chosen: Array | None = None  # once prepared, unless all stay

    @classmethod
    def from_keys(cls, pixels: Any = None, tissue: Any = False, **keys: Any) -> Self:
        require_known(cls.step, keys, (*_AXES, "pixels", "tissue"))
        if not isinstance(tissue, bool):
            raise TypeError(f"tissue must be True or False, not {tissue!r}.")
        ranges = {key: _range(key, keys[key]) for key in _AXES if keys.get(key) is not None}
        return cls(ranges, pixels, tissue)

    def prepare(self, data: Dataset, work: Work) -> Self:
        chosen, stored = np.ones(len(data), bool), None
        if isinstance(self.pixels, dict):
            chosen = _unpacked(self.pixels, len(data)).copy()
        elif self.pixels is not None:
            chosen = selected_on_slide(named_for(self.pixels, data), data.coordinates)
        if self.tissue and not isinstance(self.pixels, dict):
            chosen = chosen & tissue_mask(data, work)
        if self.tissue or self.pixels is not None:
            stored = _packed(chosen)
        for name, places in zip("xyz", data.coordinates.T, strict=True):
            if name in self.ranges:
                chosen = chosen & within(places, self.ranges[name])
        if not chosen.any():
            extent = zip("xyz", data.coordinates.min(0), data.coordinates.max(0), strict=True)
            raise ValueError(
                f"The selection holds no pixel of {data.name}, which covers "
                + ", ".join(f"{name} {low} to {high}" for name, low, high in extent)
                + "."
            )
        ready = replace(self, pixels=stored, chosen=None if chosen.all() else chosen.nonzero()[0])
        if "mz" in self.ranges:
            ready._require_points(ready._part_of(data), work)
        return ready

    def _part_of(self, data: Dataset) -> Dataset:
        return data if self.chosen is None else data.of_pixels(self.chosen)

    def _require_points(self, data: Dataset, work: Work) -> None:
        mz, (low, high), source = data.layout.mz, self.ranges["mz"], data.source
        if mz is not None:
            found = bool(within(mz, (low, high)).any())
        else:  # all is read only where a few pixels have nothing there
            look = functools.partial(_any_within, mz_range=(low, high))
            parts = data.of_pixels(source.sample_pixels(8)).source, source
            found = any(any(work.map(part, look, "Checking the m/z range")) for part in parts)
        if not found:
            span = "" if mz is None or not len(mz) else f", which has {mz.min():g} to {mz.max():g}"
            raise ValueError(f"No point lies from m/z {low:g} to {high:g} in {data.name}{span}.")

    def after(self, data: Dataset) -> Dataset:
        data = self._part_of(data)
        # An earlier step needs the whole spectrum, so then the reader cannot skip any of it.
        if "mz" in self.ranges and not (data.layout.own_axes or isinstance(data.source, Processed)):
            source = Selection(data.source, None, self.ranges["mz"])
            source.kind = data.kind.cropped(*self.ranges["mz"])
            data = replace(data, source=source)
        return Step.after(replace(self, chosen=None), data)

    def layout(self, before: Layout) -> Layout:
        return cropped_layout(before, self.ranges["mz"]) if "mz" in self.ranges else before

    def kind_after(self, before: Kind) -> Kind:
        return before.cropped(*self.ranges["mz"]) if "mz" in self.ranges else before

    def metadata_after(self, before: dict[str, Any]) -> dict[str, Any]:
        if "mz" not in self.ranges or not (window := before.get("scan_window")):
            return before
        return before | {"scan_window": np.clip(window, *self.ranges["mz"]).tolist()}

    def scratch_bytes(self, points: int) -> int:
        return 0

    def record(self) -> Entry:
        given: dict[str, Any] = {
            name: [end if np.isfinite(end) else None for end in ends]
            for name, ends in self.ranges.items()
        }
        given |= {"tissue": True} if self.tissue else {}
        given |= {"pixels": self.pixels} if self.pixels else {}
        return {"step": self.step, "parameters": given}

    @classmethod
    def own_to_slide(cls, entry: Entry) -> dict[str, str]:
        return dict.fromkeys(("pixels", "x", "y", "z"), "Each slide has its own pixels selected.")

    @classmethod
    def sentence(cls, entry: Entry) -> str:
        given, parts = entry["parameters"], []
        if pixels := given.get("pixels"):
            where = " on the tissue" if given.get("tissue") else ""
            parts.append(f"{pixels['kept']:,} of {pixels['of']:,} pixels{where}")
        for name in filter(given.__contains__, _AXES):
            ends = zip(("from", "up to"), given[name], strict=True)
            words = [f"{word} {end:g}" for word, end in ends if end is not None]
            parts.append(" ".join([name.replace("mz", "m/z"), *words]))
        return f"The data were limited to {' and '.join(parts) or 'all that was measured'}."

    def apply(self, block: Block) -> Block:
        return cropped(block, self.ranges["mz"]) if "mz" in self.ranges else block
