"""Small slides of each kind, and what a picture of each may show."""

import numpy as np

from massflow import Slide

HOLES = np.array([[400, 600], [750, 750.3]])  # the second is narrower than a column of a plot
CENTRES = np.linspace(150, 850, 40) + np.random.default_rng(0).uniform(-5, 5, 40)


def _profiles(points):
    mz, rng = np.linspace(100, 900, points), np.random.default_rng(1)
    peaks = sum(np.exp(-(((mz - centre) * points / 16_000) ** 2)) for centre in CENTRES)
    return mz, rng.uniform(500, 1000, (4, 1)) * peaks, rng


def ranges(points=80_000):
    mz, peaks, rng = _profiles(points)
    kept = ~((mz[:, None] > HOLES[:, 0]) & (mz[:, None] < HOLES[:, 1])).any(axis=1)
    return Slide((peaks + rng.normal(100, 1, peaks.shape))[None][..., kept], mz[kept])


def islands(points=80_000):
    """The ends of the islands are well above zero."""
    mz, peaks, _ = _profiles(points)
    kept = peaks[0] > 5
    return Slide(peaks[None][..., kept], mz[kept])


def centroids(points=9000):
    rng = np.random.default_rng(2)
    return Slide(rng.lognormal(3, 1, (1, 4, points)), np.sort(rng.uniform(100, 900, points)))


def _segments(x, y):
    drawn = ~np.isnan(y[1:] + y[:-1])
    assert drawn.sum() > 40 and np.nanmax(y) > 0
    return x[:-1][drawn], x[1:][drawn], y[:-1][drawn], y[1:][drawn]


def assert_broken(x, y):
    left, right, _, _ = _segments(x, y)
    for middle in HOLES.mean(axis=1):
        assert not ((left < middle) & (right > middle)).any()


def assert_grounded(x, y):
    left, right, first, last = _segments(x, y)
    long = right - left > 3
    assert long.sum() >= len(CENTRES) - 1 and not first[long].any() and not last[long].any()


def assert_sticks(x, y):
    left, right, first, last = _segments(x, y)
    assert ((left == right) | ((first == 0) & (last == 0))).all()


KINDS = {
    "ranges": (ranges, assert_broken),
    "islands": (islands, assert_grounded),
    "centroids": (centroids, assert_sticks),
}
