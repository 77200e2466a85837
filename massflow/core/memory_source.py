"""Spectra that are all in memory."""

from dataclasses import replace

import numpy as np

from .block import Block
from .layout import Layout
from .source import Source


class MemorySource(Source):
    def __init__(self, block: Block) -> None:
        self.block, lengths = block, block.lengths
        self.layout = Layout(len(block), int(lengths.max()), block.values.dtype, block.mz)
        if block.own_axes:
            own, dtype = lengths.astype(np.int32), block.axis.dtype
            self.layout = replace(self.layout, mz=None, lengths=own, own_mz_dtype=dtype)

    def read(self, start: int, stop: int) -> Block:
        part = self.block.part(start, stop)
        mz = part.axis.copy() if part.own_axes else part.mz
        return replace(part, values=part.values.copy(), mz=mz)
