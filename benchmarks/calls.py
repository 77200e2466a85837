"""The calls that users make on spectra in memory, on one core, each beside pybaselines."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from pybaselines import Baseline

from massflow import MSIPreprocessor, Slide, SpectrumBaseModule
from massflow.core.block import Array
from massflow.sklearn import BaselineCorrector

from . import peers
from .measure import best_seconds, goal, show, size
from .spectra import Serum

_PEER_SPECTRA = 16  # pybaselines costs the same for each, so it is timed on a part
# For each method: its peer, its parameters, its scale, and how far in the peer's padding reaches.
_METHODS: dict[str, tuple[peers.Peer, dict[str, Any], float, int]] = {
    "asls": (peers.asls, {}, 0.6, 0),
    "snip": (peers.snip, {"m": 50, "epsilon": 0}, 0.6, 50 * 51 // 2),
    "arpls": (peers.arpls, {}, 1.0, 0),
}
correct = functools.partial(MSIPreprocessor.baseline_correction, workers=1)


def _beside_the_peer(
    label: str,
    y: Array,
    ours: Callable[[], Any],
    method: str = "asls",
    least: float | None = None,
    rows: Callable[[Any], Any] = lambda results: results[0],
) -> None:
    """``rows`` turns the results of ``ours`` into the corrected rows of ``y``, untimed."""
    peer, _, scale, edge = _METHODS[method]
    few = y[: size(_PEER_SPECTRA, 1)].astype(float)  # pybaselines would round to the type it gets
    fitter = Baseline(np.arange(y.shape[1]))

    def theirs() -> list[Array]:
        return [np.maximum(row - scale * peer(fitter, row), 0) for row in few]

    difference = np.abs(np.asarray(rows(ours()))[: len(few)] - theirs())
    error = difference[:, edge : y.shape[1] - edge].max() / few.max()
    assert error < 1e-4, f"{label} differs from pybaselines by {error:.1e}"
    fast, slow = best_seconds(ours, theirs, rounds=9)
    fast, slow = fast / y.size * 1e9, slow / few.size * 1e9
    show(label, slow / fast, least=least, note=f"{fast:.1f} ns/point; pybaselines {slow:.3g}")


def _matrix(method: str, spectra: int, points: int, least: float | None = None) -> None:
    y, parameters = Serum(size(spectra, 8), points).matrix(), _METHODS[method][1]
    label = f"{method}, {spectra:,} spectra of {points:,} points"
    _beside_the_peer(label, y, lambda: correct(y, method, **parameters), method, least)


def _one_by_one(method: str, points: int, least: float | None = None) -> None:
    source, parameters = Serum(size(_PEER_SPECTRA, 1), points), _METHODS[method][1]
    spectra = [SpectrumBaseModule(source.mz, row) for row in source.matrix()]
    _beside_the_peer(
        f"{method}, one spectrum of {points:,} points a call",
        source.matrix(),
        lambda: [MSIPreprocessor.baseline_correction(s, method, **parameters) for s in spectra],
        method,
        least,
        lambda results: [corrected.intensity for corrected, _ in results],
    )


def _over_float32(
    label: str, y: Array, other: Array, axis: int = -1, most: float | None = None
) -> None:
    expected, got = correct(y)[0], np.moveaxis(correct(other, axis=axis)[0], axis, -1)
    assert np.allclose(got.reshape(y.shape), expected, rtol=0, atol=1e-5 * y.max()), label
    plain, taken = best_seconds(lambda: correct(y), lambda: correct(other, axis=axis), rounds=9)
    show(f"time for {label}, over float32", taken / plain, most=most)


def headline() -> None:
    _matrix("asls", 512, 10_000, goal(32, 45))
    _matrix("asls", 512, 42_388, goal(26, 28))
    _matrix("snip", 512, 10_000, 65)
    _matrix("arpls", 512, 10_000, goal(20, 26))
    _one_by_one("asls", 10_000, 8)
    _one_by_one("snip", 10_000)
    _one_by_one("arpls", 10_000)
    y = Serum(size(512, 32), 10_000).matrix()
    _over_float32("float64", y, y.astype(float), most=1.25)
    _over_float32(
        "a cube with m/z first", y, y.T.reshape(-1, 16, len(y) // 16).copy(), axis=0, most=1.25
    )


def other_inputs() -> None:
    for spectra, points in [(3, 10_000), (20, 10_000), (8192, 1000), (32_768, 200), (4, 42_388)]:
        _matrix("asls", spectra, points)
    for points in (1000, 42_388):
        _one_by_one("asls", points)
    source = Serum(size(512, 32), 10_000)
    y = source.matrix()
    for dtype in ("u4", "i4", ">f4"):
        _over_float32(str(np.dtype(dtype)), y, np.abs(y).astype(dtype))
    _over_float32("Fortran order", y, np.asfortranarray(y))
    counts = np.random.default_rng(0).poisson(y / y.mean() * 3).astype(np.uint16)
    _beside_the_peer("uint16 counts, with many zeros", counts, lambda: correct(counts))
    cube = y.reshape(16, -1, y.shape[1])
    labelled = xr.DataArray(cube, dims=("y", "x", "mz"), coords={"mz": source.mz})
    flat = functools.partial(np.reshape, shape=y.shape)
    _beside_the_peer("xarray", y, lambda: correct(labelled)[0].data, rows=flat)
    transformer = BaselineCorrector(workers=1)
    _beside_the_peer("the transformer", y, lambda: transformer.fit_transform(y), rows=flat)

    def as_a_slide() -> Array:
        return correct(Slide(cube, source.mz))[0].cube().compute(scheduler="synchronous")

    _beside_the_peer("a Slide, back to a cube", y, as_a_slide, rows=flat)


def run() -> None:
    headline()
    other_inputs()
    y = Serum(size(4096, 64), 10_000).matrix()
    two, single = best_seconds(lambda: correct(y, workers=2), lambda: correct(y), rounds=25)
    show("two cores over one", single / two, least=1.85)
