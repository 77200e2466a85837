"""A linear model of each ion, with variances moderated across the ions (Smyth 2004)."""

from dataclasses import dataclass

import numpy as np

from ..core.block import Array

_LEAST_VARIANCE = 1e-5  # of the median, since a variance of 0 has no logarithm


@dataclass(frozen=True)
class Fit:
    """Each is ``(coefficients, ions)``, and NaN where an ion's samples cannot give it."""

    estimates: Array
    p: Array


def estimable(design: Array) -> Array:
    """Whether the design can tell each coefficient apart from the others."""
    return np.isclose(np.diag(np.linalg.pinv(design) @ design), 1)


def _prior(variances: Array, freedom: Array) -> tuple[float, float]:
    """The degrees of freedom and the scale of the variances' distribution, from the mean and the
    spread of their logarithms."""
    from scipy.optimize import brentq
    from scipy.special import digamma, polygamma

    if len(variances) < 2:
        return 0.0, 0.0
    variances = np.maximum(variances, _LEAST_VARIANCE * (np.median(variances) or 1))
    logs = np.log(variances) - digamma(freedom / 2) + np.log(freedom / 2)
    if (excess := logs.var(ddof=1) - polygamma(1, freedom / 2).mean()) <= 0:
        return np.inf, float(variances.mean())  # they differ no more than chance makes them
    half = np.exp(brentq(lambda t: polygamma(1, np.exp(t)) - excess, -30, 60, xtol=1e-13))
    return 2 * half, float(np.exp(logs.mean() + digamma(half) - np.log(half)))


def moderated_fit(design: Array, values: Array) -> Fit:
    """``values`` is ``(samples, ions)``. Each ion is fitted to the samples that have it."""
    from scipy.special import stdtr

    estimates, errors = np.full((2, design.shape[1], values.shape[1]), np.nan)
    squares, freedom = np.zeros((2, values.shape[1]))
    patterns, pattern_of = np.unique(~np.isnan(values.T), axis=0, return_inverse=True)
    for number, known in enumerate(patterns):
        if known.any():
            ions, own = np.flatnonzero(pattern_of.ravel() == number), design[known]
            inverse, y = np.linalg.pinv(own), values[np.ix_(known, ions)]
            estimates[:, ions] = np.where(estimable(own)[:, None], fitted := inverse @ y, np.nan)
            errors[:, ions] = np.linalg.norm(inverse, axis=1)[:, None]
            squares[ions] = np.square(y - own @ fitted).sum(axis=0)
            freedom[ions] = len(own) - np.linalg.matrix_rank(own)
    free = freedom > 0
    weight, usual = _prior(squares[free] / freedom[free], freedom[free])
    with np.errstate(divide="ignore", invalid="ignore"):
        variances = (
            usual if np.isinf(weight) else (squares * free + weight * usual) / (freedom + weight)
        )
        t = estimates / errors / np.sqrt(variances)
    return Fit(estimates, 2 * stdtr(np.minimum(freedom + weight, freedom.sum()), -np.abs(t)))


def q_values(p: Array) -> Array:
    """The false discovery rates of Benjamini and Hochberg (1995), among those that are not NaN."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    q, scaled = np.full(len(p), np.nan), p[order] * len(order) / np.arange(1, len(order) + 1)
    q[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return q
