"""Each method through the public call, in memory, over a peer on one core."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pybaselines import Baseline

from massflow import MSIPreprocessor, estimate_baseline
from massflow.block import Array

from .measure import best_seconds, show
from .spectra import Serum

Peer = Callable[[Baseline, Array], Array]
_PEER_PIXELS = 8


def _asls(fitter: Baseline, y: Array) -> Array:
    # Any changed weight passes this tolerance, so it stops when we do.
    return fitter.asls(y, lam=1e7, p=0.01, max_iter=14, tol=1e-12)[0]


def _snip(fitter: Baseline, y: Array) -> Array:
    return fitter.snip(y, max_half_window=50, decreasing=True)[0]


def compare(
    method: str, parameters: dict[str, Any], peer: Peer, points: int, goal: float, edge: int = 0
) -> None:
    source = Serum(4_000_000 // points // 16 * 16, points)
    y, fitter = source.matrix(), Baseline(source.mz)
    few, inner = y[:_PEER_PIXELS], slice(edge, points - edge)

    def ours() -> Array:
        return estimate_baseline(y, method, mz=source.mz, workers=1, **parameters)

    def theirs() -> Array:
        return np.array([peer(fitter, row) for row in few])

    error = np.abs(ours()[: len(few)] - theirs())[:, inner].max() / few.max()
    assert error < 1e-5, f"{method} differs from its peer by {error:.1e}"
    fast, slow = np.divide(best_seconds(ours, theirs), [y.size, few.size]) * 1e9
    show(
        f"{method}, {points:,} points",
        slow / fast,
        least=goal,
        note=f"{fast:.1f} and {slow:.0f} ns/point",
    )


def run() -> None:
    compare("asls", {}, _asls, 10_000, 20)
    compare("asls", {}, _asls, 42_388, 16)
    # pybaselines pads the ends, which reaches this far in.
    compare("snip", {"m": 50, "epsilon": 0}, _snip, 10_000, 40, edge=50 * 51 // 2)

    correct, one = MSIPreprocessor.baseline_correction, Serum(1, 1000).matrix()[0]
    fitter = Baseline(np.arange(1000))
    fast, slow = best_seconds(lambda: correct(one), lambda: _asls(fitter, one), rounds=500)
    show(
        "one spectrum of 1,000 points",
        slow / fast,
        least=2,
        note=f"{fast * 1e6:.0f} and {slow * 1e6:.0f} µs",
    )

    y = Serum(4096, 10_000).matrix()
    two, single = best_seconds(lambda: correct(y, workers=2), lambda: correct(y, workers=1))
    show("two cores over one", single / two, least=1.85)
