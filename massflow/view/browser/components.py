"""The samples' principal components, and how much of their variance each column explains."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core.block import Array
from ...tables.comparison import log_means
from .packing import packed

_FEWEST_SAMPLES = 3
# Limits on a column's adjusted R², which is 0 by chance however many levels it has. The limit for
# the first component is higher, since one direction fits by chance more easily than all do.
_MOST, _MOST_OF_THE_FIRST = 0.5, 0.8


def _design(levels: Sequence[str]) -> Array:
    """The design matrix: a factor, or a straight line for numbers that seldom repeat, like ages."""
    unique, codes = np.unique(levels, return_inverse=True)
    if len(unique) > max(len(levels) / 2, 4):
        try:
            if np.isfinite(numbers := np.array(levels, float)).all():
                return np.column_stack([np.ones(len(levels)), numbers - numbers.mean()])
        except ValueError:
            pass
    return np.eye(len(unique))[codes]


def _explained(scores: Array, levels: Sequence[str]) -> tuple[str, bool]:
    """The column's share of the variance in words, and whether that is most of it."""
    design = _design(levels)
    if not 1 < design.shape[1] < len(scores):
        return "", False
    fitted = np.square(design @ np.linalg.lstsq(design, scores)[0]).sum(axis=0)
    squares = np.square(scores).sum(axis=0)
    shares = np.array([fitted.sum() / squares.sum(), fitted[0] / squares[0]])
    adjusted = 1 - (1 - shares) * (len(scores) - 1) / (len(scores) - design.shape[1])
    text = "explains {:.0%} of the variance between the samples, and {:.0%} of the first component."
    return text.format(*shares), bool((adjusted > (_MOST, _MOST_OF_THE_FIRST)).any())


def _advice(key: str, columns: Mapping[str, Sequence[str]], compared: Any, batch: Any) -> str:
    if key == batch:
        return "The comparison allows for it, as the batch."
    if compared in columns:
        pairs = set(zip(columns[key], columns[compared], strict=True))
        if len(pairs) == len(set(columns[key])) == _design(columns[key]).shape[1]:
            return f"Each {key} has only one {compared}, so their effects cannot be told apart."
    return "If it is a batch, give it as --batch when you compare."


def components(
    means: Array, columns: Mapping[str, Sequence[str]], compared: str | None, batch: str | None
) -> dict[str, Any] | None:
    """``means`` is ``(samples, ions)``. A sample without pixels gets no place."""
    present = ~np.isnan(means).all(axis=1)
    if present.sum() < _FEWEST_SAMPLES:
        return None
    logs = log_means(means[present].astype(float))
    logs = logs[:, ~np.isnan(logs).any(axis=0)]
    logs -= logs.mean(axis=0)
    squares, axes = np.linalg.eigh(logs @ logs.T)
    squares, axes = squares[::-1].clip(0), axes[:, ::-1]
    if squares[0] < 1e-12:
        return None
    scores = axes * np.sqrt(squares) * np.sign(axes[np.abs(axes).argmax(axis=0), range(len(axes))])
    placed = np.full((2, len(means)), np.nan)
    placed[:, present] = scores[:, :2].T
    columns = {key: np.array(levels)[present].tolist() for key, levels in columns.items()}
    explained, warnings = [], []
    for key, levels in columns.items():
        text, most = _explained(scores, levels)
        explained.append(text and f"The column {key} {text}")
        if most and key != compared:
            warnings.append(f"{explained[-1]} {_advice(key, columns, compared, batch)}")
    return {
        "scores": packed(placed.round(5)),
        "shares": (squares[:2] / squares.sum()).round(4).tolist(),
        "ions": logs.shape[1],
        "explained": explained,
        "warnings": warnings,
    }
