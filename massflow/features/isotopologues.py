"""From a labelled compound to its windows M+0 to M+n."""

from collections.abc import Sequence
from dataclasses import replace

from .compound import Compound, short_name
from .ion import Ion


def expanded(compound: Compound) -> list[Compound]:
    """The compound alone if it has no labels. Its m/z is that of M+0."""
    if not compound.labels:
        return [compound]
    step = Ion.of(compound.formula, compound.tracer).step / compound.charge
    windows = [
        replace(
            compound,
            name=short_name(compound.name, f" M+{k}"),
            mz=compound.mz + k * step,
            parent=compound.name,
            isotopologue=k,
        )
        for k in range(compound.labels + 1)
    ]
    if windows[-2].right >= windows[-1].left:  # in ppm, the last are the widest
        raise ValueError(
            f"The isotopologue windows of {compound.name} overlap, as they are {step:.4f} apart. "
            "Make the tolerance less than half of that."
        )
    return windows


def overlaps(windows: Sequence[Compound]) -> list[tuple[int, int]]:
    """For each window that begins inside another, both, if either is an isotopologue."""
    pairs: list[tuple[int, int]] = []
    furthest: dict[bool, int] = {}  # the window that reaches highest, of each sort
    for at in sorted(range(len(windows)), key=lambda i: windows[i].left):
        window, labelled = windows[at], bool(windows[at].labels)
        rivals = [i for sort, i in furthest.items() if sort or labelled]
        pairs += [(i, at) for i in rivals if windows[i].right >= window.left][:1]
        if window.right >= windows[furthest.get(labelled, at)].right:
            furthest[labelled] = at
    return pairs
