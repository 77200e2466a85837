"""Whether windows fit their peaks, judged on a few pixels of the pass that measures them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.block import Array, Block
from ..core.kind import DROPPED
from ..core.per_pixel import Values
from ..core.units import listing, rounded
from ..errors import warn
from .edge_line import line_levels, losses
from .offset import Surroundings
from .windows import Windows

_MOST_PIXELS, _MOST_CELLS = 64, 2**16  # pixels times windows with a line
_FEWEST_PIXELS = 16
# An offset is refused if chance makes it in one list of 1,000, and most windows have it.
_SURE, _SEVERAL = 3.0, 3
_KEYS = ("apexes", "levels", "heights")


class WindowChecks:
    """Checks the windows on a fixed sample of pixels, which blocks and workers do not change."""

    def __init__(self, windows: Windows, lined: Array, pixels: int, axis: str) -> None:
        """``lined`` says of each window whether its line is to be checked."""
        self.windows, self.axis, kind = windows, axis, windows.kind
        self.lined = np.flatnonzero(lined & windows.lines & (not kind.centroids))
        self._ends = windows.lefts[self.lined], windows.rights[self.lined]
        self._steps = kind.spacing(self._ends[0]) if kind.holes == DROPPED else None
        self.surroundings = Surroundings(
            windows.lefts, windows.rights, axis == "m/z", kind.centroids
        )
        count = np.clip(_MOST_CELLS // max(len(self.lined), 1), _FEWEST_PIXELS, _MOST_PIXELS)
        self.pixels = np.sort(np.random.default_rng(0).choice(pixels, min(count, pixels), False))

    def evidence(self, block: Block, start: int, areas: Array) -> Values:
        """What ``judge`` needs of the sampled pixels in a sorted block, from pixel ``start``."""
        first, stop = self.pixels.searchsorted([start, start + len(block)])
        found = []
        for row in self.pixels[first:stop] - start:
            mz, y = block.row(row)
            mz, (lefts, rights) = mz.astype(float, copy=False), self._ends
            widths = self._widths(mz) if self._steps is None else rights - lefts
            if self.windows.by_index and self._steps is not None:
                widths = widths / self._steps
            with np.errstate(all="ignore"):
                heights = areas[row, self.lined] / widths
            levels = line_levels(mz, y, lefts, rights, self._steps)
            found.append((self.surroundings.apexes(mz, y), levels, heights))
        return dict(zip(_KEYS, map(np.array, zip(*found, strict=True)), strict=False))

    def _widths(self, mz: Array) -> Array:
        """From the first point of each window to its last."""
        first, last = mz.searchsorted(self._ends[0]), mz.searchsorted(self._ends[1], "right") - 1
        if self.windows.by_index or not len(mz):
            return last - first
        return mz.take(last, mode="clip") - mz.take(first, mode="clip")

    def judge(
        self, evidence: Values, names: Sequence[str], status: Sequence[str]
    ) -> tuple[tuple[str, ...], dict[str, Any]]:
        """Warn of windows that do not fit.

        Returns their status, and findings for the table's record.
        """
        states, findings = list(status), dict[str, Any]()
        if _KEYS[0] not in evidence:
            return tuple(states), findings
        apexes, levels, heights = (evidence[key] for key in _KEYS)
        if offset := self.surroundings.offset(apexes):
            unit = "ppm" if self.axis == "m/z" else f"in {self.axis}"
            findings["window_offset"] = offset._asdict() | {"unit": unit}
            cause = (
                f"The peaks lie {rounded(abs(offset.size))} {unit} "
                f"{'above' if offset.size > 0 else 'below'} the middle of their windows, and so "
                f"outside them, for {offset.beside} of {offset.checked} checked; the areas miss "
                "most of the signal. Align the slide to known masses, or correct the list, or "
                "widen the tolerance."
            )
            if offset.score >= _SURE and offset.beside >= max(_SEVERAL, 2 / 3 * offset.checked):
                raise ValueError(cause)
            warn(cause)
        cut = {}
        for at, share, score in zip(self.lined.tolist(), *losses(levels, heights), strict=True):
            if share and states[at] == "ok":
                states[at] = "line cuts"
                cut[names[at]] = {"loss": round(float(share), 2), "score": round(float(score), 1)}
        if cut:
            findings["line_cuts"] = cut
            each = [f"{name} (about {found['loss']:.0%})" for name, found in cut.items()]
            warn(
                "The ends of these windows lie on a peak, so the line between them takes away "
                f"part of the area: {listing(each)}. Widen the tolerance, or leave the compound's "
                "baseline unstated, so that the line rests beside the peak."
            )
        return tuple(states), findings
