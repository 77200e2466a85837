"""Matching each pixel's peaks to reference peaks, and fitting its mass shift.

Places are ``1e6 ln(m/z)``, so that differences are in ppm. A vote finds the offset and tilt that
match the most peaks. From there, a robust fit narrows the match round by round.
"""

import numpy as np

from .compiler import Array, inline, kernel

BINS = 16  # of the vote, from no shift to the tolerance
_VOTERS = 128  # about so many of a pixel's strongest peaks vote
_REJECT = 4.7  # deviations at which Tukey's weight reaches zero; 95% efficient for normal errors
_ROUNDS = 8  # at most
_NARROWING = 4.0  # of the slack, in each round


@kernel
def vote(
    places: Array, strengths: Array, anchors: Array, along: Array, tolerance: float, tilts: int
) -> tuple[float, float, float]:
    """The offset and tilt that bring the most peaks onto anchors, and how many those are.

    ``along`` runs from -1 to 1 over the anchors. Tilts of up to so many bins are tried.
    """
    least = -np.inf
    for _ in range(6):
        count, total = 0, 0.0
        for strength in strengths:
            if strength >= least:
                count, total = count + 1, total + strength
        if count <= 1.5 * _VOTERS:
            break
        least = total / count - 1e-9
    step, middle = tolerance / BINS, 2 * BINS + 1
    votes, first = np.zeros((2 * tilts + 1, 2 * middle + 2), np.float32), 0
    for i in range(len(places)):
        if strengths[i] < least:
            continue
        while first < len(anchors) and anchors[first] < places[i] - tolerance:
            first += 1
        for a in range(first, len(anchors)):
            if anchors[a] > places[i] + tolerance:
                break
            at = (places[i] - anchors[a]) / step + middle + tilts * along[a]
            for k in range(2 * tilts + 1):
                low = np.uintp(at)
                votes[k, low] += 1 - (at - low)
                votes[k, low + np.uintp(1)] += at - low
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
    places: Array,
    strengths: Array,
    variances: Array,
    offsets: Array,
    anchors: Array,
    looseness: Array,
    along: Array,
    basis: Array,
    tolerance: float,
) -> tuple[Array, Array, Array, Array, Array]:
    """A pixel's shift at the anchors is ``basis @ c``, where ``c`` is standard normal a priori.

    ``looseness`` multiplies the variance of a peak on each anchor. Returns for each pixel ``c``,
    which is zero unless the peaks speak for a shift, its covariance, and the number of matches;
    and for each peak its anchor or -1, and its residual in deviations.
    """
    pixels, rank = len(offsets) - 1, basis.shape[1]
    fitted, spreads = np.zeros((pixels, rank)), np.zeros((pixels, rank, rank))
    matches, owners = np.zeros(pixels, np.int64), np.full(len(places), -1)
    scores, expected = np.zeros(len(places)), np.empty(len(anchors))
    normal, pull = np.empty((rank, rank)), np.empty(rank)
    apart = (anchors[-1] - anchors[0] + 2 * tolerance) / len(anchors)
    for pixel in range(pixels):
        span = slice(offsets[pixel], offsets[pixel + 1])
        t, variance, c = places[span], variances[span], fitted[pixel]
        owner, z = owners[span], scores[span]
        offset, tilt, hits = vote(t, strengths[span], anchors, along, tolerance, 3 * BINS // 4)
        if not hits:
            continue
        for a in range(len(anchors)):
            expected[a] = anchors[a] + offset + tilt * along[a]
        finest, slack, occam = np.inf, tolerance / BINS, 0.0
        for value in variance:
            finest = min(finest, value)
        for done in range(_ROUNDS):
            _nearest(t, expected, owner)
            normal[:], pull[:] = 0.0, 0.0
            for i in range(len(t)):
                a = owner[i]
                weight = 1 / (variance[i] * looseness[a] + slack * slack)
                left = 1 - (t[i] - expected[a]) ** 2 * weight / _REJECT**2
                if left > 0:
                    weight, row = weight * left * left, basis[a]
                    for j in range(rank):
                        pull[j] += weight * row[j] * (t[i] - anchors[a])
                        for k in range(j + 1):
                            normal[j, k] += weight * row[j] * row[k]
            occam = _solve(normal, pull, c, spreads[pixel])
            for a in range(len(anchors)):
                place = anchors[a]
                for j in range(rank):
                    place += basis[a, j] * c[j]
                expected[a] = place
            if not slack:
                break
            slack /= _NARROWING
            if slack * slack < finest or done == _ROUNDS - 2:
                slack = 0.0
        staying, _ = _evidence(t, variance, anchors, looseness, apart, owner, z)
        moving, matches[pixel] = _evidence(t, variance, expected, looseness, apart, owner, z)
        if moving - occam <= max(staying, 0.0) or abs(offset) > tolerance:
            c[:] = 0.0
            _, matches[pixel] = _evidence(t, variance, anchors, looseness, apart, owner, z)
            continue
        for i in range(len(t)):  # a peak pulls the fit towards itself, which hides its error
            if owner[i] >= 0:
                row, leverage = basis[owner[i]], 0.0
                for j in range(rank):
                    for k in range(rank):
                        leverage += row[j] * spreads[pixel, j, k] * row[k]
                z[i] /= np.sqrt(max(1 - leverage / (variance[i] * looseness[owner[i]]), 0.01))
    return fitted, spreads, matches, owners, scores


@inline
def _nearest(t: Array, expected: Array, owner: Array) -> None:
    a = 0
    for i in range(len(t)):
        while a + 1 < len(expected) and expected[a + 1] + expected[a] < 2 * t[i]:
            a += 1
        owner[i] = a


@kernel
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


@kernel
def _evidence(
    t: Array,
    variance: Array,
    expected: Array,
    looseness: Array,
    apart: float,
    owner: Array,
    z: Array,
) -> tuple[float, int]:
    """The log-likelihood of the peaks lying on these places over their lying anywhere, and the
    number that do lie on them. Fills in ``owner`` and ``z``."""
    _nearest(t, expected, owner)
    count, total, product = 0, 0.0, 1.0
    for i in range(len(t)):
        deviation = np.sqrt(variance[i] * looseness[owner[i]])
        z[i] = (t[i] - expected[owner[i]]) / deviation
        if z[i] ** 2 < _REJECT**2 and deviation < apart / 2.5:
            count, total = count + 1, total - 0.5 * z[i] ** 2
            product *= apart / (2.5066 * deviation)
            if product > 1e200:  # a logarithm for each would take most of the time
                total, product = total + np.log(product), 1.0
        else:
            owner[i] = -1
    share = (count + 0.5) / (len(t) + 1)
    total += np.log(product) + count * np.log(share) + (len(t) - count) * np.log(1 - share)
    return total, count
