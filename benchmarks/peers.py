"""Other Python programs' calls for each method, set to give the same result as ours."""

import warnings
from collections.abc import Callable

import numpy as np
from pybaselines import Baseline
from pybaselines.utils import whittaker_smooth
from scipy import ndimage, signal

from massflow.core.block import Array

from .measure import has

warnings.filterwarnings("ignore", module="mocca2|scipy")
Peer = Callable[[Baseline, Array], Array]


def asls(fitter: Baseline, y: Array) -> Array:
    # Any changed weight passes this tolerance, so it stops when we do.
    return fitter.asls(y, lam=1e7, p=0.01, max_iter=14, tol=1e-12)[0]


def snip(fitter: Baseline, y: Array) -> Array:
    return fitter.snip(y, max_half_window=50, decreasing=True)[0]


def arpls(fitter: Baseline, y: Array) -> Array:
    return fitter.arpls(y, lam=1e6, max_iter=9, tol=1e-3)[0]


def _flatfit(fitter: Baseline, y: Array) -> Array:
    middle = np.median(y)
    weights = np.where(y > middle + np.median(np.abs(y - middle)), 0.01, 1)
    return whittaker_smooth(y, lam=1e5, weights=weights, check_finite=False)


def _chang(fitter: Baseline, y: Array) -> Array:
    """No Python package has it, so this is plain NumPy and SciPy."""
    h = signal.lfilter([1], [1, -0.95], np.append(y[0], 0.95 * np.diff(y.astype(float))))
    parts = h.reshape(100, -1)
    noise = parts[np.argsort(parts.std(axis=1))[:20]].std(ddof=1)
    loud = ndimage.maximum_filter1d(np.abs(h) > 2 * noise, 21)
    loud[[0, -1]] = False
    return np.interp(np.arange(len(y)), np.flatnonzero(~loud), y[~loud])


def _moving_median(fitter: Baseline, y: Array) -> Array:
    import bottleneck

    return bottleneck.move_median(np.pad(y, 100, "symmetric"), 201)[200:]


def _moving_opening(fitter: Baseline, y: Array) -> Array:
    import bottleneck

    eroded = bottleneck.move_min(np.pad(y, 100, "edge"), 201)[200:]
    return bottleneck.move_max(np.pad(eroded, 100, "edge"), 201)[200:]


def _moving_ball(fitter: Baseline, y: Array) -> Array:
    import bottleneck

    opened = np.pad(_moving_opening(fitter, y).astype(float), 100, "edge")
    return bottleneck.move_mean(opened, 201)[200:]


def _locmin(fitter: Baseline, y: Array) -> Array:
    """No Python package has it, so this is plain NumPy."""
    knots, here = np.ones(len(y), bool), y[2:-2]
    knots[1] = knots[-2] = False
    knots[2:-2] = (here < y[:-4]) & (here < y[1:-3]) & (here <= y[3:-1]) & (here <= y[4:])
    at = np.flatnonzero(knots)
    return np.interp(np.arange(len(y)), at, y[at])


def _mocca2(fitter: Baseline, y: Array) -> Array:
    from mocca2 import estimate_baseline

    return estimate_baseline(y.astype(float), "flatfit", p=0.03)


_OTHERS: dict[str, dict[str, Peer]] = {
    "flatfit": {"pybaselines' smoother": _flatfit},
    "mocca_flatfit": {"MOCCA2": _mocca2},
    "rubberband": {"pybaselines": lambda fitter, y: fitter.rubberband(y)[0]},
    "polynomial": {"pybaselines": lambda fitter, y: fitter.poly(y, poly_order=3)[0]},
    "tophat": {
        "SciPy": lambda _, y: ndimage.grey_opening(y, 201, mode="nearest"),
        "Bottleneck": _moving_opening,
    },
    "median": {"SciPy": lambda _, y: ndimage.median_filter(y, 201), "Bottleneck": _moving_median},
    "chang": {"NumPy and SciPy": _chang},
    "locmin": {"NumPy": _locmin},
    "airpls": {"pybaselines": lambda fitter, y: fitter.airpls(y)[0]},
    "modpoly": {"pybaselines": lambda fitter, y: fitter.modpoly(y)[0]},
    "rolling_ball": {
        "pybaselines": lambda fitter, y: fitter.rolling_ball(y, 100)[0],
        "Bottleneck": _moving_ball,
    },
}


def installed() -> dict[str, dict[str, Peer]]:
    """The peers of each method that has one here."""
    absent = {name for name in ("Bottleneck", "MOCCA2") if not has(name.lower())}
    found = {m: {n: p for n, p in peers.items() if n not in absent} for m, peers in _OTHERS.items()}
    return {method: peers for method, peers in found.items() if peers}
