"""`auto` against known baselines, beside peers whose parameters are tuned against the truth."""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np
from pybaselines import Baseline

from massflow import MassflowWarning, estimate_baseline
from massflow.core.block import Array

from .measure import show, size, skip
from .scenes import CROWDED, HARDER, PLAIN, Truth, drawn
from .spectra import SERUM
from .spikes import REAL, spike_errors

JUDGED = slice(None, None, 12)  # the pixels on which all methods are tuned and compared
_FIRST_SEED = 2000  # `auto` was developed on lower seeds
_LAMS = 10 ** np.arange(3, 12.1, 0.5)


def _peers(spectra: Array) -> Iterator[Array]:
    """Our ASLS and arPLS give what pybaselines gives, sooner. Its SNIP can also smooth."""
    for lam in size(_LAMS, _LAMS[8:9]):
        yield estimate_baseline(spectra, "arpls", lam=lam, niter=50)
        for p in (1e-3, 0.01, 0.05, 0.2):
            yield estimate_baseline(spectra, "asls", lam=lam, p=p)
    snip = Baseline(np.arange(spectra.shape[1])).snip
    for m, half in itertools.product(size((8, 16, 32, 64, 128), (8,)), size((0, 3, 10), (0,))):
        yield np.array([snip(y, m, decreasing=True, smooth_half_window=half)[0] for y in spectra])


def best_peer_error(truth: Truth) -> float:
    return min(truth.error(estimates, JUDGED) for estimates in _peers(truth.spectra[JUDGED]))


def _compare(
    name: str, slides: Iterator[Truth], median: float | None = None, worst: float | None = None
) -> None:
    ratios, warned = [], 0
    for truth in slides:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MassflowWarning)
            ours = estimate_baseline(truth.spectra, "auto", mz=truth.mz)[JUDGED]
        ratios.append(truth.error(ours, JUDGED) / best_peer_error(truth))
        warned += any(warning.category is MassflowWarning for warning in caught)
    note = f"{len(ratios)} slides, {warned} with a warning"
    show(f"{name}: median", float(np.median(ratios)), most=median, note=note)
    show("  worst", max(ratios), most=worst)


def run() -> None:
    print("  RMS error over that of the best tuned ASLS, arPLS or SNIP")
    seeds = range(_FIRST_SEED, _FIRST_SEED + size(30, 1))
    _compare("plain", (drawn(seed, PLAIN) for seed in seeds), worst=0.5)
    _compare("crowded", (drawn(seed, CROWDED) for seed in seeds), median=0.35, worst=0.8)
    for name, options in [*HARDER.items()][: size(None, 1)]:
        _compare(name, (drawn(seed, PLAIN, **options) for seed in seeds[:6]))
    _compare("far more crowded", (drawn(seed, (3, 6)) for seed in seeds[:10]))
    for name, cover in (("plain", PLAIN), ("crowded", CROWDED)):
        _compare(f"one {name} spectrum alone", (drawn(seed, cover).first() for seed in seeds[:20]))
    if not SERUM.exists():
        return skip(f"real spectra, as {SERUM} is absent")
    print("  Area error of peaks added to real spectra, at the 90th percentile")
    for name, (load, goal) in REAL.items():
        for where, share in (("all pixels", 1), ("one pixel", 0)):
            errors = 100 * np.concatenate(
                [spike_errors(*load(), share, 30, s) for s in range(20, size(30, 21))]
            )
            note = f"median {np.median(errors):.1f}, worst {errors.max():.1f}"
            show(f"{name}: 30 sd in {where}", np.quantile(errors, 0.9), "%", most=goal, note=note)
