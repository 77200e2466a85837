"""The definitions in docs/methods.md, written plainly, to test the kernels against."""

import numpy as np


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
