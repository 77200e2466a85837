"""A compound: a name and the window that is integrated for it."""

import math
import numbers
from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..core.units import Width
from ..tracing.isotopes import PURITY, TRACER

COORDINATES = ("x", "y", "z")
TRACING = ("formula", "labels", "tracer", "purity", "resolution", "charge", "amount", "response")
_LONGEST_NAME = 255  # as a file name, and a column name in many programs


@dataclass(frozen=True)
class Compound:
    """The window ``mz ± tolerance`` of one column of a ``FeatureTable``.

    The fields from ``parent`` on serve isotope tracing, and come from a compound list.

    Attributes
    ----------
    name : str
        The column's name.
    mz : float
        The middle of the window.
    tolerance : Width
        Half of the window. ``tolerance.at(mz)`` gives it in Da, and ``str(tolerance)`` as any
        ``tolerance=`` takes it.
    baseline : bool
        Whether a line is subtracted in the window.
    beside_peak : bool
        Whether that line may rest beyond the window, where its ends lie on the peak. It may unless
        ``baseline`` was stated.
    parent : str
        The compound that this window is an isotopologue of, or empty.
    isotopologue, labels : int
        This window is M+``isotopologue``, of M+0 to M+``labels``.
    formula, tracer, purity, resolution
        As for ``correct_isotopes``.
    charge : int
        Without its sign. It divides the step between the isotopologues.
    amount : float or None
        That of the internal standard; None for any other compound.
    response : float
        Relative to the internal standard.

    Examples
    --------
    >>> table = feature_table(open_slide("data/simulated.imzML"), "data/compounds.csv")
    >>> compound = table.compounds[2]
    >>> compound.name, str(compound.tolerance), round(compound.tolerance.at(compound.mz), 2)
    ('simulated C', '8000.0ppm', 9.33)
    """

    name: str
    mz: float
    tolerance: Width
    baseline: bool = True
    _: KW_ONLY
    beside_peak: bool = field(default=False, compare=False)
    parent: str = ""  # the compound that this window is an isotopologue of
    isotopologue: int = 0  # k of M+k
    labels: int = 0  # n of M+0 to M+n
    formula: str = ""
    tracer: str = TRACER
    purity: float = PURITY
    resolution: float | None = None
    charge: int = 1  # without its sign
    amount: float | None = None  # which only an internal standard has
    response: float = 1.0  # relative to the internal standard

    @classmethod
    def of(cls, given: "Compound | Sequence[object]", tolerance: Width | None = None) -> Self:
        """A compound from a tuple, checked.

        Parameters
        ----------
        given : tuple or Compound
            ``(name, mz, tolerance, baseline)``, of which the last two may be left out.
        tolerance : Width, optional
            For a tuple that has none.

        Returns
        -------
        Compound

        Examples
        --------
        >>> Compound.of(("PC 34:1", 760.585, "10ppm")).baseline
        True
        """
        if isinstance(given, cls):
            return given
        if isinstance(given, str) or not isinstance(given, Sequence) or not 2 <= len(given) <= 4:
            raise TypeError(f"A compound must be (name, mz, tolerance, baseline), not {given!r}.")
        defaults: list[Any] = [None, None, tolerance, True]
        whole: list[Any] = [*given, *defaults[len(given) :]]
        name, mz, width, baseline = whole
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"A compound's name must be text, not {name!r}.")
        if not isinstance(mz, numbers.Real) or not math.isfinite(mz):
            raise ValueError(f"The m/z of {name} must be a finite number, not {mz!r}.")
        if not isinstance(baseline, int | np.bool_) or baseline not in (0, 1):
            raise TypeError(f"The baseline of {name} must be True or False, not {baseline!r}.")
        width = Width.parse(width, f"The tolerance of {name}")
        return cls(name, float(mz), width, bool(baseline), beside_peak=len(given) < 4)

    @property
    def left(self) -> float:
        """The m/z of the window's lower end.

        Examples
        --------
        >>> Compound.of(("A", 500, "1000ppm")).left
        499.5
        """
        return self.mz - self.tolerance.at(self.mz)

    @property
    def right(self) -> float:
        """The m/z of the window's upper end.

        Examples
        --------
        >>> Compound.of(("A", 500, "1000ppm")).right
        500.5
        """
        return self.mz + self.tolerance.at(self.mz)


@dataclass(frozen=True)
class Feature(Compound):
    """An ion that ``find_features`` found: a ``Compound`` with the evidence for it.

    Attributes
    ----------
    frequencies : tuple of float
        For each slide, the share of its pixels with a peak of the ion.
    frequency : float
        The highest of those.
    score : float or None
        -log10 of how many such ions chance would make.

    Examples
    --------
    >>> slide = open_slide("data/simulated.imzML")
    >>> corrected, _ = MSIPreprocessor.baseline_correction(slide, "auto", clip=False)
    >>> feature = find_features(corrected)[0]
    >>> round(feature.mz, 1), round(feature.frequency, 1)
    (533.4, 0.1)
    """

    frequency: float = field(default=0.0, kw_only=True)
    frequencies: tuple[float, ...] = field(default=(), kw_only=True, compare=False, repr=False)
    score: float | None = field(default=None, kw_only=True, compare=False)


def short_name(name: str, ending: str = "") -> str:
    """``name`` and ``ending``, with the name cut where both are too long."""
    room = _LONGEST_NAME - len(ending)
    return (name if len(name) <= room else name[: room - 3].rstrip() + "...") + ending


def with_unique_names(compounds: Sequence[Compound]) -> list[Compound]:
    """A name that another compound or a coordinate has too gets its m/z added."""
    taken = Counter([*COORDINATES, *(compound.name for compound in compounds)])
    named = [
        replace(c, name=short_name(c.name, f" (m/z {c.mz:.10g})")) if taken[c.name] > 1 else c
        for c in compounds
    ]
    for name, count in Counter(compound.name for compound in named).items():
        if count > 1:
            raise ValueError(f"The compound {name} is listed {count} times. Keep one.")
    return named


def index_of(compounds: Sequence[Compound], ion: str | float, choices: str = "") -> int:
    """The index of the compound with this name, or of the nearest whose window holds this m/z."""
    if ion in (names := [compound.name for compound in compounds]):
        return names.index(str(ion))
    try:
        mz = float(ion)
    except (TypeError, ValueError):
        raise ValueError(f"No ion is named {ion!r}. {choices}".strip()) from None
    nearest = min(
        compounds, key=lambda each: (not each.left <= mz <= each.right, abs(each.mz - mz))
    )
    # A window can be narrower than the last digit that was typed.
    rounding = 0.5 * 10.0 ** -max(len(np.format_float_positional(mz).partition(".")[2]), 2)
    if not nearest.left - rounding <= mz <= nearest.right + rounding:
        cause = f"No ion lies at m/z {mz:.10g}. The nearest is at {nearest.mz:.7g}."
        is_row = isinstance(ion, numbers.Integral) and mz < len(compounds)
        raise ValueError(cause + (" For a row of ions, pass its name." if is_row else ""))
    return names.index(nearest.name)
