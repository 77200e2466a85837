"""Points at which a detector or a number type has overflowed."""

from ..core.block import Array

_GULF = 1000  # between such points and all the others; a real peak has flanks in between


def saturated(y: Array) -> Array:
    """Which points of a finite spectrum stand alone at one level, far above all of its signal."""
    high = y > 0.99 * (top := y.max(initial=0))
    alone = 0 < y[~high].max(initial=0) < top / _GULF and 2 * high.sum() < len(y)
    return high & alone
