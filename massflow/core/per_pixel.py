"""Gathering the numbers that blocks carry for each pixel, whatever their names."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .block import Array, Block

Values = dict[str, Array]
LENGTH = "length"  # of each spectrum, where pixels have their own axes


def values_of(block: Block, start: int = 0) -> Values:
    lengths = {LENGTH: block.lengths} if block.own_axes else {}
    return {**lengths, **block.per_pixel}


def joined(parts: Sequence[Values]) -> Values:
    """Of consecutive blocks."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def emitted(values: Values) -> Values:
    """Those that came from steps."""
    return {name: column for name, column in values.items() if name != LENGTH}


def readable(values: Values) -> Values:
    """Those that a report shows. A name with a dot, such as ``warp.0``, is for a step's own use."""
    return {name: column for name, column in emitted(values).items() if "." not in name}


class BlockStream:
    """The blocks for a writer. After the last, ``values`` has the per-pixel values of them all."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self._blocks, self._parts = blocks, list[Values]()

    def __iter__(self) -> Iterator[Block]:
        for block in self._blocks:
            self._parts.append(values_of(block))
            yield block

    @property
    def values(self) -> Values:
        self._parts = [joined(self._parts)]
        return self._parts[0]
