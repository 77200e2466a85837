"""An ion's formula and tracer, and the isotope patterns that follow from them."""

import functools
import numbers
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..core.block import Array

MOST_LABELS = 200
_MOST_ATOMS, _MOST_CHARACTERS = 10_000, 200
_MOST_PAIRS = 2**22  # of species, in one product of patterns
_NEGLIGIBLE = 1e-18  # of a pattern's largest species
_UNITS_IN_A_DA = 10**9  # masses are whole numbers, so that equal species merge exactly
_APART = 1.66  # peak widths at half height between species that can be told apart, as in IsoCor
_USUAL_TRACERS = {"C": "13C", "N": "15N", "H": "2H", "D": "2H", "O": "18O", "S": "34S"}

Pattern = tuple[Array, Array]  # rising masses above the monoisotopic one, and their shares


@dataclass(frozen=True)
class Ion:
    atoms: tuple[tuple[str, int], ...]  # of natural abundance, by element
    mass: float  # monoisotopic
    charge: int  # 0 where the formula has none
    element: str  # of the tracer
    mass_number: int

    @classmethod
    def of(cls, formula: str, tracer: str) -> Self:
        parsed = _parsed(formula)
        counts = {symbol: item.count for symbol, item in parsed.composition().items()}
        # The electrons of a charge are left out, and so are atoms like [13C], which never vary.
        atoms = tuple((s, count) for s, count in counts.items() if s.isalpha())
        return cls(atoms, parsed.monoisotopic_mass, abs(parsed.charge), *_tracer(tracer))

    @property
    def tracer(self) -> str:
        return f"{self.mass_number}{self.element}"

    @property
    def step(self) -> float:
        """The mass that one label adds."""
        return _isotopes(self.element)[self.mass_number].mass - _main(self.element).mass

    def require_room(self, labels: int) -> None:
        if labels > MOST_LABELS:
            raise ValueError(f"M+{labels} is past the limit of {MOST_LABELS} labels.")
        if labels > (room := dict(self.atoms).get(self.element, 0)):
            raise ValueError(
                f"M+{labels} needs {labels} atoms of {self.element}, but the formula has {room}. "
                "Check the formula, the tracer and the number of isotopologues."
            )

    def patterns(self, labels: int, purity: float, resolution: float | None) -> Array:
        """Column ``j`` holds the shares of the ion with ``j`` labels that count as M+0, M+1..."""
        self.require_room(labels)
        if not _is_number(purity) or not 0 < purity <= 1:
            raise ValueError(f"purity must be a fraction such as 0.99, not {purity!r}.")
        if resolution is not None and not (_is_number(resolution) and resolution > 0):
            raise ValueError(f"resolution must be a positive number or None, not {resolution!r}.")
        exact, reach = False, 0.0
        # Peaks that span a whole mass unit hold all that a nominal mass does.
        if resolution is not None and (apart := _APART * self.mass / resolution) < 0.5:
            exact, reach = True, apart * _UNITS_IN_A_DA
        atoms, step = dict(self.atoms), _shift(self.element, self.mass_number, exact)
        room = atoms.pop(self.element, 0)
        masses, shares = functools.reduce(
            _product, (_natural(symbol, count, exact) for symbol, count in atoms.items()), _NOTHING
        )
        below = np.concatenate([[0], np.cumsum(shares)])
        label = np.array([0, step]), np.array([1 - purity, purity], float)
        matrix, labelled = np.empty((labels + 1, labels + 1)), _NOTHING
        for j in range(labels + 1):
            own, weights = _product(labelled, _natural(self.element, room - j, exact))
            wanted = np.arange(labels + 1)[:, None] * step - own  # of the other elements
            first = masses.searchsorted(wanted - reach)
            end = masses.searchsorted(wanted + reach, "right")
            matrix[:, j] = (below[end] - below[first]) @ weights
            labelled = _product(labelled, label)
        return matrix

    def share_beyond(self, distance: float, labels: int) -> float:
        """The largest share of the unlabelled ion that has the nominal mass of an isotopologue, but
        lies more than ``distance`` Da from its exact mass."""
        near = self.patterns(labels, 1, _APART * self.mass / distance)
        return float((self.patterns(labels, 1, None) - near)[:, 0].max())


_NOTHING: Pattern = np.zeros(1, np.int64), np.ones(1)


def natural_pattern(atoms: Iterable[tuple[str, int]], least: float) -> Pattern:
    """The species that reach this share of the tallest, in Da above the monoisotopic one."""
    masses, shares = _NOTHING
    for symbol, count in atoms:
        masses, shares = _product((masses, shares), _natural(symbol, count, True))
        kept = shares >= least * shares.max()
        masses, shares = masses[kept], shares[kept]
    return masses / _UNITS_IN_A_DA, shares


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _parsed(formula: str) -> Any:
    import molmass

    if not isinstance(formula, str):
        raise TypeError(f"The formula must be text such as 'C6H7O7', not {formula!r}.")
    remedy = "Write the ion's elements and their counts, like C6H7O7."
    if len(formula) > _MOST_CHARACTERS:
        raise ValueError(f"The formula is past the limit of {_MOST_CHARACTERS} characters.")
    # A raised charge must not join the last count, as it would in C6H5O7³⁻.
    text = re.sub(r"^(.*?)([²³⁴-⁹]+[⁺⁻])$", r"[\1]\2", formula.strip())
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    try:
        # With these options on, molmass would read GAP as a peptide and CAT as DNA.
        parsed = molmass.Formula(
            text, parse_groups=False, parse_oligos=False, parse_fractions=False, allow_empty=False
        )
        atoms = parsed.atoms
    except (ValueError, LookupError) as error:
        cause = str(error).partition("\n")[0]
        raise ValueError(f"The formula {formula!r} cannot be read ({cause}). {remedy}") from None
    if not 0 < atoms <= _MOST_ATOMS:
        raise ValueError(f"The formula {formula!r} must have 1 to {_MOST_ATOMS:,} atoms. {remedy}")
    return parsed


def _tracer(given: str) -> tuple[str, int]:
    import molmass

    text = re.sub(r"[\s\[\]-]", "", unicodedata.normalize("NFKC", str(given))).upper()
    match = re.fullmatch(r"(\d{0,3})([A-Z]{1,2})(\d{0,3})", _USUAL_TRACERS.get(text, text))
    if match and bool(match[1]) != bool(match[3]) and match[2].title() in molmass.ELEMENTS:
        element, number = match[2].title(), int(match[1] or match[3])
        if number in _isotopes(element) and number > _main(element).massnumber:
            return element, number
    raise ValueError(
        f"The tracer {str(given)[:40]!r} is no heavy stable isotope. "
        "Write it like 13C, 15N, 2H or 18O."
    )


def _isotopes(symbol: str) -> dict[int, Any]:
    import molmass

    return molmass.ELEMENTS[symbol].isotopes


def _main(symbol: str) -> Any:
    return max(_isotopes(symbol).values(), key=lambda isotope: isotope.abundance)


def _shift(symbol: str, mass_number: int, exact: bool) -> int:
    if exact:
        return round((_isotopes(symbol)[mass_number].mass - _main(symbol).mass) * _UNITS_IN_A_DA)
    return mass_number - _main(symbol).massnumber


@functools.lru_cache(1024)
def _natural(symbol: str, count: int, exact: bool) -> Pattern:
    """The natural isotope pattern of ``count`` atoms of one element."""
    if count == 0:
        return _NOTHING
    if count > 1:
        half = count // 2
        return _product(_natural(symbol, half, exact), _natural(symbol, count - half, exact))
    isotopes = sorted(_isotopes(symbol).items())
    shifts = [_shift(symbol, number, exact) for number, _ in isotopes]
    return np.array(shifts), np.array([isotope.abundance for _, isotope in isotopes])


def _product(one: Pattern, other: Pattern) -> Pattern:
    """The pattern of two parts of an ion together."""
    if len(one[0]) * len(other[0]) > _MOST_PAIRS:
        raise ValueError(
            "The formula has too many isotopic species to tell apart. Leave out the resolution."
        )
    sums, shares = np.add.outer(one[0], other[0]), np.outer(one[1], other[1])
    kept = shares > _NEGLIGIBLE * shares.max()
    masses, species = np.unique(sums[kept], return_inverse=True)
    return masses, np.bincount(species, shares[kept])
