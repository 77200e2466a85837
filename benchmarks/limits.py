"""How far the kernels are from what this core can do at all, on 10,000 float32 points."""

import functools

import numpy as np

from massflow import estimate_baseline, kernels
from massflow.baseline.catalogue import METHODS
from massflow.core.block import Array, Block
from massflow.kernels.compiler import has_avx512, kernel
from massflow.kernels.lanes import Vector, fma, load, splat, store, total
from massflow.kernels.memory import empty

from .measure import best_seconds, show, size
from .spectra import Serum


@kernel
def _divisions(like: Vector, steps: int, start: float) -> float:
    """The solver's critical path and nothing else: add, divide, multiply-add."""
    c = u = splat(like, start)
    for _ in range(steps):
        c = fma(u, 1.0 / (c + 1.0), u)
    return total(c)


@kernel
def _sums_in_l1(like: Vector, points: int) -> Array:
    """SNIP's three loads and one store for each vector, but all aligned and in L1."""
    both, width = empty(4096, np.float32), len(like)
    both[:] = 0
    for turn in range(points // 1920):
        old, new = turn % 2 * 2048, (turn + 1) % 2 * 2048
        for i in range(64, 1984, width):
            near = load(like, both, old + i - 48) + load(like, both, old + i + 48)
            store(both, new + i, near + load(like, both, old + i))
    return both


def run() -> None:
    y = Serum(size(400, 16), 10_000).matrix()
    spectra, lanes, windows = Block.dense(y).spectra, 16 if has_avx512() else 8, np.full(len(y), 50)
    calls = {
        "chain": lambda: _divisions((0.0,) * lanes, y.size // lanes, 0.3),
        "l1": lambda: _sums_in_l1((np.float32(0),) * 16, 50 * y.size),
        "copy": y.copy,
        "snip": lambda: kernels.snip(*spectra, windows, True, 0.0),
        **{f"asls {n}": functools.partial(kernels.asls, *spectra, 1e7, 0.01, n) for n in (1, 5)},
        **{f"arpls {n}": functools.partial(kernels.arpls, *spectra, 1e6, n, 0.0) for n in (1, 5)},
    }
    ns = dict(
        zip(calls, np.array(best_seconds(*calls.values(), rounds=15)) / y.size * 1e9, strict=True)
    )
    for name in ("asls", "arpls"):
        solve = (ns[f"{name} 5"] - ns[f"{name} 1"]) / 4
        note = f"{solve:.2f} and {ns['chain']:.2f} ns/point"
        show(f"one {name} solve, over the chain of divisions", solve / ns["chain"], note=note)
    note = f"{ns['snip'] / 50:.3f} and {ns['l1'] / 50:.3f} ns/point"
    show("one snip pass, over its loads and stores in L1", ns["snip"] / ns["l1"], note=note)
    for name in [name for name in METHODS if name not in ("asls", "arpls", "snip", "auto")]:
        (seconds,) = best_seconds(functools.partial(estimate_baseline, y, name, workers=1))
        time = seconds / y.size * 1e9
        note = f"{time:.1f} and {ns['copy']:.2f} ns/point"
        show(f"{name}, over a copy in memory", time / ns["copy"], note=note)
