"""The definitions in docs/methods.md, written plainly, to test the kernels against."""

import decimal
from decimal import Decimal

import numpy as np
from scipy import ndimage, signal, special


def smooth(y, w, lam):
    d = np.diff(np.eye(len(y)), 2, axis=0)
    return np.linalg.solve(np.diag(w) + lam * d.T @ d, w * y)


def asls(y, lam=1e7, p=0.01, niter=15):
    w = np.ones(len(y))
    for _ in range(niter):
        z = smooth(y, w, lam)
        w = np.where(y > z, p, 1 - p)
    return z


def snip(y, m=None, decreasing=True, epsilon=1e-3):
    n, z = len(y), y.copy()
    m = min(max(1, min(50, n // 10)) if m is None else m, (n - 1) // 2)
    for k in range(m, 0, -1) if decreasing else range(1, m + 1):
        old = z[k : n - k].copy()
        z[k : n - k] = new = np.minimum(old, (z[: n - 2 * k] + z[2 * k :]) / 2)
        if np.abs(new - old).mean() / (np.abs(old).mean() + 1e-12) < epsilon:
            break
    return z


def arpls(y, lam=1e6, niter=10, tol=1e-3):
    w = np.ones(len(y))
    for _ in range(niter):
        z = smooth(y, w, lam)
        negative = (y - z)[y < z]
        if len(negative) < 2:
            break
        s = negative.std(ddof=1)
        new = special.expit(-2 * (y - z - (2 * s - negative.mean())) / s)
        if np.linalg.norm(new - w) / np.linalg.norm(w) < tol:
            break
        w = new
    return z


def flatfit_weights(y):
    middle = np.median(y)
    return np.where(y > middle + np.median(np.abs(y - middle)), 0.01, 1.0)


def mocca_weights(y, p=0.03):
    s = signal.savgol_filter(y, max(4, int(len(y) * p)), 3, deriv=1)
    c = np.gradient(s)
    return 1 / (s**2 / np.sum(s**2) + c**2 / np.sum(c**2) + 1e-10)


def exact_smooth(y, w, lam):
    """Gaussian elimination on the five bands, with 80 digits."""
    with decimal.localcontext(prec=80):
        n, lam = len(y), Decimal(lam)
        main, first, second = [*map(Decimal, w), 0, 0], [0] * (n + 2), [0] * (n + 2)
        z = [Decimal(a) * Decimal(b) for a, b in zip(w, y, strict=True)] + [0, 0]
        for i in range(n - 2):
            main[i : i + 3] = main[i] + lam, main[i + 1] + 4 * lam, main[i + 2] + lam
            first[i : i + 2], second[i] = (first[i] - 2 * lam, -2 * lam), lam
        for i in range(n):
            a, b = first[i] / main[i], second[i] / main[i]
            main[i + 1] -= a * first[i]
            main[i + 2] -= b * second[i]
            first[i + 1] -= a * second[i]
            z[i + 1] -= a * z[i]
            z[i + 2] -= b * z[i]
        for i in reversed(range(n)):
            z[i] = (z[i] - first[i] * z[i + 1] - second[i] * z[i + 2]) / main[i]
    return np.array(z[:n], float)


def chang_points(y, alpha=0.95, bfraction=0.2, segments=100, signal_window=10):
    """The indices of the points that are no signal, and the noise."""
    h = signal.lfilter([1], [1, -alpha], np.append(y[0], alpha * np.diff(y)))
    size = -(-len(y) // segments)
    parts = [h[i : i + size] for i in range(0, len(y), size)]
    parts.sort(key=lambda part: part.std(ddof=1) if len(part) > 1 else np.inf)
    noise = np.concatenate(parts[: round(bfraction * segments)]).std(ddof=1)
    loud = ndimage.maximum_filter1d(np.abs(h) > 2 * noise, 2 * signal_window + 1)
    loud[[0, -1]] = False
    return np.flatnonzero(~loud), noise


def metrics(y, baseline, clip=True):
    residual = y - baseline
    corrected = np.maximum(residual, 0) if clip else residual
    return {
        "negative_ratio": np.mean(corrected < 0),
        "negative_fraction": np.mean(residual < 0),
        "corr_all": np.corrcoef(y, corrected)[0, 1],
        "baseline_smoothness": np.sqrt(np.mean(np.diff(baseline, 2) ** 2)),
        "tic_ratio": np.maximum(corrected, 0).sum() / max(np.maximum(y, 0).sum(), 1e-12),
        "baseline_rmse": np.sqrt(np.mean(baseline**2)),
        "baseline_range": np.ptp(baseline),
        "residual_rmse": np.sqrt(np.mean(residual**2)),
    }
