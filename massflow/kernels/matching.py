"""Matching each pixel's peaks to reference peaks, and fitting its mass shift.

``log_mz`` is ``1e6 ln(m/z)``, so that differences are in ppm. A vote finds the offset and tilt that
match the most peaks. From there, a robust fit narrows the match round by round.
"""

import numpy as np

from .compiler import Array, inline, kernel, loop
from .lanes import fma, load, splat, total
from .memory import empty, zeroed

BINS = 16  # of the vote, from no shift to the tolerance
_VOTERS = 128  # about so many of a pixel's strongest peaks vote
_REJECT = 4.7  # deviations at which Tukey's weight reaches zero; 95% efficient for normal errors
_LIKE = (0.0,) * 16  # the same on every processor, and so is the order of the sums
_ROUNDS = 8  # at most
_NARROWING = 4.0  # of the slack, in each round


@kernel
def vote(
    log_mz: Array, log_snr: Array, anchors: Array, along: Array, tolerance: float, tilts: int
) -> tuple[float, float, float]:
    """The offset and tilt that bring the most peaks onto anchors, and how many those are.

    ``along`` runs from -1 to 1 over the anchors. Tilts of up to so many bins are tried. Strong
    peaks are more often shared, and count for more.
    """
    least = -np.inf
    for _ in range(6):
        count, summed = 0, 0.0
        for height in log_snr:
            if height >= least:
                count, summed = count + 1, summed + height
        if count <= 1.5 * _VOTERS:
            break
        least = summed / count - 1e-9
    weakest, summed, count = np.inf, 0.0, 0
    for height in log_snr:
        if height >= least:
            weakest, summed, count = min(weakest, height), summed + height, count + 1
    step, middle = tolerance / BINS, 2 * BINS + 1
    votes, first = zeroed((2 * tilts + 1, 2 * middle + 2), np.float32), 0
    for i in range(len(log_mz)):
        if log_snr[i] < least:
            continue
        worth = (log_snr[i] - weakest + 1) / (summed / count - weakest + 1)
        while first < len(anchors) and anchors[first] < log_mz[i] - tolerance:
            first += 1
        for a in range(first, len(anchors)):
            if anchors[a] > log_mz[i] + tolerance:
                break
            at = (log_mz[i] - anchors[a]) / step + middle + tilts * along[a]
            for k in range(2 * tilts + 1):
                low = np.uintp(at)
                votes[k, low] += worth * (1 - (at - low))
                votes[k, low + np.uintp(1)] += worth * (at - low)
                at -= along[a]
    best, offset, tilt, hits = -1.0, 0.0, 0.0, 0.0
    for k in range(2 * tilts + 1):
        for b in range(middle - BINS, middle + BINS + 1):
            count_here = votes[k, b - 1] + votes[k, b] + votes[k, b + 1]
            # Of equal counts, the sharper and the smaller shift wins.
            size = ((b - middle) ** 2 + 4 * (k - tilts) ** 2) / BINS**2
            score = count_here + 0.2 * votes[k, b] - 0.5 * size
            if score > best:
                best, hits = score, count_here
                offset, tilt = (b - middle) * step, (k - tilts) * step
    return offset, tilt, hits


@kernel
def fit_shifts(
    log_mz: Array,
    log_snr: Array,
    variances: Array,
    offsets: Array,
    anchors: Array,
    variance_ratios: Array,
    along: Array,
    basis: Array,
    apart: Array,
    tolerance: float,
    tilts: int,
    stray_odds: float,
    least: float,
    learning: bool,
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """A pixel's shift at the anchors is ``c @ basis``, where ``c`` is standard normal a priori.

    ``variance_ratios`` scale the variance of a peak on each anchor, and a stray peak lies near it
    once in ``apart`` ppm. Returns for each pixel ``c``, its covariance, the number of matches, and
    the log Bayes factors of moving and of staying, over all peaks being strays; and for each peak
    its anchor or a negative number, and while ``learning`` its residual in deviations.

    ``stray_odds`` is the prior odds of a peak being a stray. The vote tries so many ``tilts``.
    ``c`` is zero unless moving beats both by more than ``least``; while learning, the strays.
    """
    pixels, rank = len(offsets) - 1, len(basis)
    fitted, spreads = zeroed((pixels, rank)), zeroed((pixels, rank, rank))
    matches, owners = zeroed(pixels, np.int64), empty(len(log_mz), np.int64)
    scores, expected = zeroed(len(log_mz)), empty(len(anchors))
    evidence, leverages = zeroed((pixels, 2)), empty(len(anchors))
    normal, pull = empty((rank, rank)), empty(rank)
    longest = 0
    for pixel in range(pixels):
        longest = max(longest, offsets[pixel + 1] - offsets[pixel] + len(_LIKE))
    weights, used = empty(longest), empty(longest, np.uintp)
    precisions, lefts = empty(longest), empty(longest)
    rows = zeroed((rank + 1, longest))  # of the matched peaks: the basis, and their shifts
    for pixel in range(pixels):
        span = slice(offsets[pixel], offsets[pixel + 1])
        t, variance, c = log_mz[span], variances[span], fitted[pixel]
        owner, z = owners[span], scores[span]
        offset, tilt, hits = vote(t, log_snr[span], anchors, along, tolerance, tilts)
        if not hits:
            for i in range(len(t)):
                owner[i] = -1
            continue
        for a in range(len(anchors)):
            expected[a] = anchors[a] + offset + tilt * along[a]
        finest, slack, occam = np.inf, tolerance / BINS, 0.0
        for value in variance:
            finest = min(finest, value)
        settled = not stray_odds
        for done in range(_ROUNDS):
            _nearest(t, expected, owner, done > 0)
            count = 0
            for i in range(len(t)):
                near = np.uintp(owner[i])
                weight = 1 / (variance[i] * variance_ratios[near] + slack * slack)
                left = 1 - (t[i] - expected[near]) ** 2 * weight * (1 / _REJECT**2)
                at = np.uintp(count)
                weights[at], used[at] = weight * left * left, near
                precisions[at], lefts[at] = weight, left
                rows[np.uintp(rank), at] = t[i] - anchors[near]
                count += 1 if left > 0 else 0  # not a branch, which could not be predicted
            if stray_odds:  # each weight is the probability that the peak is no stray
                for n in range(count):
                    odds = 0.39 * apart[used[n]] * np.sqrt(precisions[n]) * lefts[n] ** 10
                    weights[n] = precisions[n] * odds / (odds + stray_odds)
            for j in range(rank):
                for n in range(count):
                    rows[j, n] = basis[j, used[n]]
            _normal_equations(rows, weights, count, normal, pull)
            occam = _solve(normal, pull, c, spreads[pixel])
            for a in range(len(anchors)):
                expected[a] = anchors[a]
            for j in range(rank):
                size = c[j]
                for a in range(len(anchors)):
                    expected[a] += size * basis[j, a]
            if not slack and settled:
                break
            settled |= not slack
            slack /= _NARROWING
            if slack * slack < finest or done == _ROUNDS - 2:
                slack = 0.0
        staying, _ = _evidence(t, variance, anchors, variance_ratios, apart, owner, z, weights)
        moving, matches[pixel] = _evidence(
            t, variance, expected, variance_ratios, apart, owner, z, weights
        )
        evidence[pixel, 0] = moving - occam if abs(offset) <= tolerance else -np.inf
        evidence[pixel, 1] = staying
        if evidence[pixel, 0] <= (0.0 if learning else max(staying, 0.0)) + least:
            c[:] = 0.0
            _, matches[pixel] = _evidence(
                t, variance, anchors, variance_ratios, apart, owner, z, weights
            )
            continue
        if learning:  # a peak pulls the fit towards itself, which hides its error
            _leverages(basis, spreads[pixel], leverages)
            for i in range(len(t)):
                if owner[i] >= 0:
                    near = np.uintp(owner[i])
                    share = leverages[near] / (variance[i] * variance_ratios[near])
                    z[i] /= np.sqrt(max(1 - share, 0.01))
    return fitted, spreads, matches, evidence, owners, scores


@inline
def _nearest(t: Array, expected: Array, owner: Array, again: bool) -> None:
    """A second search starts from each peak's earlier anchor, which mostly stays."""
    a, one = np.uintp(0), np.uintp(1)
    for i in range(len(t)):
        if again:
            a = np.uintp(max(owner[i], ~owner[i]))
            while a and expected[a - one] + expected[a] >= 2 * t[i]:
                a -= one
        while a + one < len(expected) and expected[a + one] + expected[a] < 2 * t[i]:
            a += one
        owner[i] = a


@loop
def _normal_equations(rows: Array, weights: Array, count: int, normal: Array, pull: Array) -> None:
    """From the first ``count`` columns. The last row holds the shifts."""
    rank, width = len(pull), len(_LIKE)
    for n in range(count, count + width):
        weights[n] = 0.0
    for j in range(rank):
        for k in range(j + 2):
            one, other, sums = rows[j], rows[k if k <= j else rank], splat(_LIKE, 0.0)
            for n in range(0, count, width):
                weighted = load(_LIKE, weights, n) * load(_LIKE, one, n)
                sums = fma(weighted, load(_LIKE, other, n), sums)
            if k <= j:
                normal[j, k] = total(sums)
            else:
                pull[j] = total(sums)


@loop
def _leverages(basis: Array, spread: Array, out: Array) -> None:
    """The variance of the fitted shift at each anchor."""
    for a in range(len(out)):
        out[a] = 0.0
    for j in range(len(basis)):
        for k in range(j + 1):
            one, other, size = basis[j], basis[k], spread[j, k] * (1 if j == k else 2)
            for a in range(len(out)):
                out[a] += size * one[a] * other[a]


@loop
def _solve(normal: Array, pull: Array, c: Array, inverse: Array) -> float:
    """Add the prior, and solve by Gauss and Jordan. Returns the log price of this freedom."""
    rank, price = len(pull), 0.0
    for j in range(rank):
        for k in range(rank):
            inverse[j, k] = normal[max(j, k), min(j, k)]
        inverse[j, j] += 1
    for j in range(rank):
        pivot = max(inverse[j, j], 1.0)
        price, inverse[j, j] = price + 0.5 * np.log(pivot), 1.0
        for k in range(rank):
            inverse[j, k] /= pivot
        for i in range(rank):
            if i != j:
                factor, inverse[i, j] = inverse[i, j], 0.0
                for k in range(rank):
                    inverse[i, k] -= factor * inverse[j, k]
    for j in range(rank):
        c[j] = 0.0
        for k in range(rank):
            c[j] += inverse[j, k] * pull[k]
        price += 0.5 * c[j] ** 2
    return price


@loop
def _evidence(
    t: Array,
    variance: Array,
    expected: Array,
    variance_ratios: Array,
    apart: Array,
    owner: Array,
    z: Array,
    odds: Array,
) -> tuple[float, int]:
    """The log-likelihood of some peaks lying on the anchors over all lying anywhere, and the
    number that do lie on them. Fills in the last three."""
    _nearest(t, expected, owner, True)
    count, close = 0, 0
    for i in range(len(t)):
        near = np.uintp(owner[i])
        sharpness = 1 / np.sqrt(variance[i] * variance_ratios[near])
        z[i] = (t[i] - expected[near]) * sharpness
        odds[i] = 1.0  # a peak too vague to match says nothing
        if sharpness * apart[near] > 2.5:
            bell = max(1 - z[i] ** 2 / _REJECT**2, 0.0) ** 10  # near enough to exp(-z² / 2)
            odds[i], close = 0.39 * apart[near] * sharpness * bell, close + (bell > 0.1)
        if odds[i] > 0 and sharpness * apart[near] > 2.5:
            count += 1
        else:
            owner[i] = ~owner[i]
    share, logs, product = (close + 0.5) / (len(t) + 1), 0.0, 1.0
    for i in range(len(t)):
        product *= 1 - share + share * odds[i]
        if not 1e-200 < product < 1e200:  # a logarithm for each would take most of the time
            logs, product = logs + np.log(product), 1.0
    return logs + np.log(product), count
