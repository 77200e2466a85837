"""Dropping the zeros of sparse profiles, so that a pass spends time only on the other points."""

from dataclasses import replace

from .. import kernels
from .block import Block
from .dataset import Dataset
from .kind import DROPPED, Kind
from .layout import Layout
from .source import Processed, Source, Stage
from .spectrum_type import kind_of


def without_zeros(block: Block) -> Block:
    if block.own_axes and block.values.all():
        return block
    values, offsets, mz = kernels.drop_zeros(*block.spectra, *block.axes)
    return Block(values, offsets, mz, own_axes=True, per_pixel=block.per_pixel)


class _DropZeros(Stage):
    """It only runs within a pass, so no recipe or history names it."""

    moves_axis = spares_zeros = True

    def apply(self, block: Block) -> Block:
        return without_zeros(block.as_float())

    def layout(self, before: Layout) -> Layout:
        return before.thinned()

    def kind_after(self, before: Kind) -> Kind:
        return replace(before, holes=DROPPED)

    def scratch_bytes(self, points: int) -> int:
        return 0


def _without_metrics(source: Source) -> Source:
    if not isinstance(source, Processed):
        return source
    before, step = _without_metrics(source.before), source.steps[-1].without_metrics()
    same = before is source.before and step is source.steps[-1]
    return source if same else Processed(before, step, source.stated)


def without_metrics(data: Dataset) -> Dataset:
    """The same spectra from steps that skip their quality metrics, which is quicker."""
    return replace(data, source=_without_metrics(data.source))


def compacted(data: Dataset) -> Dataset:
    """As ``without_metrics``, and with the zeros of sparse profiles dropped as early as possible.

    That is before the last run of lazy steps that give the same values without the zeros.
    """
    if not (data := without_metrics(data)).kind.sparse:
        return data
    first, later = data, []
    for before, step in data.stages():
        if not (before.kind.sparse and step.spares_zeros):
            break
        first = before
        later.append(step)
    source = Processed(first.source, _DropZeros(), first.stated)
    for step in reversed(later):
        source = Processed(source, step.for_kind(kind_of(source, first.stated)), first.stated)
    return replace(data, source=source)
