"""The exponential of a float32 vector, which is ample for a weight."""

import math

from .compiler import inline
from .lanes import Vector, fma, low_bits_as_exponent, splat

NEGLIGIBLE = 40.0  # a weight of exp(-40) is as good as none, and its square is a normal float32
_TAYLOR = tuple(1 / math.factorial(k) for k in range(7, -1, -1))  # to 1e-8 within ±ln(2)/2
_ROUNDER = 1.5 * 2.0**23 + 127  # adding it leaves a biased whole number in the low bits


@inline
def exp(t: Vector) -> Vector:
    """For ``t`` within ±87."""
    shifted = fma(t, 1 / math.log(2), _ROUNDER)
    rest = fma(shifted - _ROUNDER, -math.log(2), t)
    square, odd, even = rest * rest, splat(t, _TAYLOR[0]), splat(t, _TAYLOR[1])
    for k in range(2, len(_TAYLOR), 2):  # two short chains are quicker than one long one
        odd, even = fma(odd, square, _TAYLOR[k]), fma(even, square, _TAYLOR[k + 1])
    return fma(odd, rest, even) * low_bits_as_exponent(shifted)
