"""The estimate of each other method, in memory, over its fastest peer on one core."""

import functools
from typing import Any

import numpy as np
from pybaselines import Baseline

from massflow import estimate_baseline
from massflow.core.block import Array

from . import peers
from .measure import best_seconds, show, size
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


def run(rounds: int = 9) -> None:
    for method, others in peers.installed().items():
        # MOCCA2's own solve loses its accuracy on longer spectra.
        points = 2000 if method == "mocca_flatfit" else 10_000
        compare(method, others, points, 4, 100 if method == "rolling_ball" else 0, rounds)
