"""Reads spectra by the places of their arrays in the file's text."""

import numpy as np

from ...core.block import Array, Block, offsets_of
from ...core.layout import Layout
from ...core.source import Source
from ...core.stamp import Stamp
from ...errors import FormatError
from .arrays import Coding
from .content import Plain

_MZ, _INTENSITY = 0, 1
_CODING, _LENGTH = 0, 2
_NAMES = ("an m/z", "an intensity")


class MzmlSource(Source):
    """``arrays`` has the coding, offset, length and size of each pixel's two arrays.

    Pixels that have the same number in ``axes`` have the same m/z values.
    """

    def __init__(
        self, content: Plain, stamp: Stamp, codings: list[Coding], arrays: Array, axes: Array
    ) -> None:
        self.files, self.stamp, self._content = (content.path,), stamp, content
        self._codings, self._arrays, self._axes = codings, arrays, axes
        lengths = arrays[:, _MZ, _LENGTH].astype(np.int32)
        self._dtypes = []
        for role in (_MZ, _INTENSITY):
            used = np.unique(arrays[lengths > 0, role, _CODING]).tolist()
            self._dtypes.append(np.result_type(*[codings[i].type for i in used] or ["f4"]))
        (mz_dtype, dtype), points = self._dtypes, int(lengths.max())
        if axes[0] >= 0 and not np.ptp(axes) and not np.ptp(lengths):
            self.layout = Layout(len(arrays), points, dtype, self._decoded(0, 1, [_MZ])[0])
        else:
            self.layout = Layout(len(arrays), points, dtype, None, lengths, mz_dtype)

    def only(self, pixels: Array) -> Source:
        assert self.stamp is not None
        chosen = self._arrays[pixels], self._axes[pixels]  # they may share an axis now
        return MzmlSource(self._content, self.stamp, self._codings, *chosen)

    def read(self, start: int, stop: int) -> Block:
        own = self.layout.own_axes
        with self.unchanged():
            values, *mz = self._decoded(start, stop, [_INTENSITY, _MZ] if own else [_INTENSITY])
        offsets = offsets_of(self._arrays[start:stop, _MZ, _LENGTH])
        axis = mz[0] if own else self.layout.mz
        return Block(values, offsets, axis, own, None, self.stored_values(start, stop))

    def _decoded(self, start: int, stop: int, roles: list[int]) -> list[Array]:
        rows = self._arrays[start:stop]
        ends = offsets_of(rows[:, _MZ, _LENGTH]).tolist()
        out = {role: np.empty(ends[-1], self._dtypes[role]) for role in roles}
        wanted = sorted(
            (offset, size, coding, length, row, role)
            for role in roles
            for row, (coding, offset, length, size) in enumerate(rows[:, role].tolist())
            if length
        )
        texts = self._content.parts(entry[:2] for entry in wanted)
        for (_, _, coding, length, row, role), text in zip(wanted, texts, strict=True):
            try:
                values = self._codings[coding].decoded(text, length)
                if role == _MZ and not np.isfinite(values).all():
                    raise ValueError("is not finite")
            except ValueError as error:
                raise FormatError(
                    f"{self.files[0].name}: pixel {start + row} has {_NAMES[role]} array that "
                    f"{error}. Copy or export the file again."
                ) from None
            out[role][ends[row] : ends[row + 1]] = values
        return list(out.values())
