"""Each method through the public call, in memory, over its fastest peer on one core."""

import functools
from typing import Any

import numpy as np
from pybaselines import Baseline

from massflow import MSIPreprocessor, estimate_baseline
from massflow.core.block import Array

from . import peers
from .measure import best_seconds, goal, show, size
from .spectra import Serum

_PEER_PIXELS = 8


def compare(
    method: str,
    others: dict[str, peers.Peer],
    points: int,
    least: float,
    edge: int = 0,
    rounds: int = 9,
    **parameters: Any,
) -> None:
    source = Serum(size(4_000_000 // points // 16 * 16, 8), points)
    y, fitter = source.matrix(), Baseline(source.mz)
    few, inner = y[: size(_PEER_PIXELS, 1)], slice(edge, points - edge)

    def ours() -> Array:
        return estimate_baseline(y, method, mz=source.mz, workers=1, **parameters)

    def theirs(peer: peers.Peer) -> list[Array]:
        return [peer(fitter, row) for row in few]

    for name, peer in others.items():
        error = np.abs(ours()[: len(few)] - theirs(peer))[:, inner].max() / few.max()
        assert error < 1e-4, f"{method} differs from {name} by {error:.1e}"
    fast, *slow = best_seconds(
        ours, *(functools.partial(theirs, peer) for peer in others.values()), rounds=rounds
    )
    best, name = min(zip(slow, others, strict=True))
    fast, best = fast / y.size * 1e9, best / few.size * 1e9
    note = f"{fast:.1f} ns/point; {name} {best:.3g}"
    show(f"{method}, {points:,} points", best / fast, least=least, note=note)


def headline() -> None:
    compare("asls", {"pybaselines": peers.asls}, 10_000, goal(32, 45))
    compare("asls", {"pybaselines": peers.asls}, 42_388, goal(26, 28))
    # pybaselines pads the ends, which reaches this far in.
    compare("snip", {"pybaselines": peers.snip}, 10_000, 65, 50 * 51 // 2, m=50, epsilon=0)
    compare("arpls", {"pybaselines": peers.arpls}, 10_000, goal(20, 26))


def other_methods(rounds: int = 9) -> None:
    for method, others in peers.installed().items():
        # MOCCA2's own solve loses its accuracy on longer spectra.
        points = 2000 if method == "mocca_flatfit" else 10_000
        compare(method, others, points, 4, 100 if method == "rolling_ball" else 0, rounds)


def run() -> None:
    headline()
    other_methods()
    correct, one = MSIPreprocessor.baseline_correction, Serum(1, 1000).matrix()[0]
    fitter = Baseline(np.arange(1000))
    fast, slow = best_seconds(lambda: correct(one), lambda: peers.asls(fitter, one), rounds=500)
    note = f"{fast * 1e6:.0f} and {slow * 1e6:.0f} µs"
    show("one spectrum of 1,000 points", slow / fast, least=2, note=note)

    y = Serum(size(4096, 64), 10_000).matrix()
    two, single = best_seconds(
        lambda: correct(y, workers=2), lambda: correct(y, workers=1), rounds=25
    )
    show("two cores over one", single / two, least=1.85)
