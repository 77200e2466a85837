"""From a labelled compound to its windows M+0 to M+n."""

import re
from collections.abc import Sequence
from dataclasses import replace

from ..tables.compound import Compound, short_name
from .ion import Ion


def expanded(compound: Compound) -> list[Compound]:
    """The windows M+0 to M+n, from the compound's m/z; without labels, just the compound."""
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


def starts_series(windows: Sequence[Compound], at: int) -> bool:
    """Whether all of one compound's windows follow from here, in order."""
    first = windows[at]
    found = [(c.parent, c.isotopologue) for c in windows[at : at + first.labels + 1]]
    return found == [(first.parent, k) for k in range(first.labels + 1)]


def collapsed(windows: Sequence[Compound]) -> list[Compound]:
    """The reverse of ``expanded``. Windows of an incomplete series become unlabelled compounds."""
    compounds, at = [], 0
    while at < len(windows):
        first = windows[at]
        if starts_series(windows, at):
            compounds.append(replace(first, name=first.parent or first.name, parent=""))
        else:
            window = first.name, first.mz, first.tolerance, first.baseline
            compounds.append(Compound(*window, beside_peak=first.beside_peak))
        at += compounds[-1].labels + 1
    return compounds


def is_traced(windows: Sequence[Compound]) -> bool:
    """Whether the table has isotope layers: from complete series, or from an internal standard."""
    compounds = collapsed(windows)
    whole = sum(c.labels + 1 for c in compounds if c.labels) == sum(c.labels > 0 for c in windows)
    return whole and any(c.labels or c.amount for c in compounds)


def require_mass_axis(windows: Sequence[Compound], axis: str) -> None:
    if re.search(r"time|zeit|^rt\b", axis, re.IGNORECASE) and any(c.labels for c in windows):
        raise ValueError(
            f"Isotopologues lie side by side along m/z, but this axis is {axis}. Leave out the "
            "labels, and give the areas of the compound's traces to correct_isotopes."
        )


def overlaps(windows: Sequence[Compound]) -> list[tuple[int, int]]:
    """The pairs of windows that overlap, of which at least one is an isotopologue."""
    pairs: list[tuple[int, int]] = []
    furthest: dict[bool, int] = {}  # the labelled and the unlabelled window that end highest
    for at in sorted(range(len(windows)), key=lambda i: windows[i].left):
        window, labelled = windows[at], bool(windows[at].labels)
        rivals = [i for sort, i in furthest.items() if sort or labelled]
        pairs += [(i, at) for i in rivals if windows[i].right >= window.left][:1]
        if window.right >= windows[furthest.get(labelled, at)].right:
            furthest[labelled] = at
    return pairs
