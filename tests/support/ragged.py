"""A slide whose pixels have their own axes, made in memory."""

import numpy as np

from massflow import Slide
from massflow.core.block import Block, offsets_of
from massflow.core.dataset import Dataset
from massflow.core.memory_source import MemorySource


class Ragged(MemorySource):
    def __init__(self, axes, rows):
        offsets = offsets_of(np.array([len(row) for row in rows]))
        super().__init__(Block(np.concatenate(rows), offsets, np.concatenate(axes), True))

    def slide(self, **metadata):
        return Slide._of(Dataset.of(self, [(x, 1) for x in range(self.layout.pixels)], metadata))
