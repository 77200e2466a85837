"""Numbers as text. Python takes ten times as long over each, and a table has billions."""

import numpy as np

from .compiler import Array, inline, kernel
from .memory import empty

_DIGITS = 9  # with which any float32 reads back unchanged
_WIDEST = 16  # "-1.23456789e-38" and a separator
_LOWEST = -60
_POWERS = 10.0 ** np.arange(_LOWEST, -_LOWEST)
_ZERO, _POINT, _MINUS, _PLUS, _E, _LINE = b"0.-+e\n"
_NAN, _INF = (np.frombuffer(word, np.uint8) for word in (b"NaN", b"inf"))


@kernel
def table_lines(places: Array, values: Array, separator: int) -> Array:
    """A line for each row: its whole ``places``, then its float32 values as "%.9g" gives them."""
    out = empty(values.size * _WIDEST + places.size * 22, np.uint8)
    at = 0
    for row in range(len(values)):
        for place in places[row]:
            if place < 0:
                out[at], at = _MINUS, at + 1
            count, rest = 1, abs(place) // 10
            while rest:
                count, rest = count + 1, rest // 10
            at = _put(out, at, abs(place), count, count)
            out[at], at = separator, at + 1
        for value in values[row]:
            if value == 0:
                out[at], at = _ZERO, at + 1
            else:
                at = _number(out, at, np.float64(value))
            out[at], at = separator, at + 1
        out[at - 1] = _LINE
    return out[:at]


@inline
def _put(out: Array, at: int, number: int, count: int, whole: int) -> int:
    """The last ``count`` digits, with a point after ``whole`` of them if any follow."""
    rest, ten = np.uint64(number), np.uint64(10)
    for i in range(count - 1, -1, -1):
        out[np.uintp(at + i + (1 if i >= whole else 0))] = _ZERO + np.uint8(rest % ten)
        rest //= ten
    if count <= whole:
        return at + count
    out[at + whole] = _POINT
    return at + count + 1


@inline
def _number(out: Array, at: int, value: float) -> int:
    if value < 0:
        out[at], at, value = _MINUS, at + 1, -value
    if not value < np.inf:
        for i in range(3):
            out[at + i] = _INF[i] if value > 0 else _NAN[i]
        return at + 3
    power = int(np.floor(np.log10(value)))
    number, count = int(np.rint(value * _POWERS[_DIGITS - 1 - power - _LOWEST])), _DIGITS
    if number >= 10**_DIGITS:
        number, power = number // 10, power + 1
    plain = -4 <= power < _DIGITS
    whole = max(power + 1, 1) if plain else 1
    while count > whole and number % 10 == 0:
        number, count = number // 10, count - 1
    if plain:
        return _put(out, at, number, count - min(power, 0), whole)
    at = _put(out, at, number, count, 1)
    out[at], out[at + 1] = _E, _MINUS if power < 0 else _PLUS
    return _put(out, at + 2, abs(power), 2, 2)
