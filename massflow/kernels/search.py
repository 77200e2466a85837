"""Searching rising values."""

from .compiler import Array, inline


@inline
def count_below(x: Array, limit: float, or_equal: bool, guess: int) -> int:
    """Limits mostly come in order, so the search gallops up from ``guess``."""
    low, high = 0, len(x)
    if guess == 0 or x[guess - 1] < limit:
        low, reach = guess, 2
        while low + reach < high and x[low + reach] < limit:
            low, reach = low + reach, 2 * reach
        if low + reach < high and x[low + reach] > limit:
            high = low + reach
    while low < high:
        middle = (low + high) // 2
        if x[middle] < limit or (or_equal and x[middle] == limit):
            low = middle + 1
        else:
            high = middle
    return low
