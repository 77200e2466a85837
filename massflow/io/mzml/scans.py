"""Scans that are no pixels, and scans that do not cover the same m/z values."""

import numpy as np

from ...core.block import Array
from ...errors import warn
from ..imzml.parser import MS_LEVEL, SIGN, WINDOW_HIGH, WINDOW_LOW
from .parser import Parser

_SHARED = 0.9  # of the whole range; limits that follow each scan's calibration differ by less
_MOST_NAMED = 4


def _surveys(rows: Array) -> list[Array]:
    """For each polarity, its scans of MS level 1. Users choose between those anyway."""
    first = rows[:, MS_LEVEL] <= 1
    return [first & (rows[:, SIGN] == sign) for sign in np.unique(rows[first, SIGN])]


def pixels_among(rows: Array, functions: Array, name: str) -> Array:
    """Without Waters' lock spray: the last function, which takes a scan now and then."""
    kept = np.ones(len(rows), bool)
    for survey in _surveys(rows):
        own = functions[survey]
        numbers, counts = np.unique(own, return_counts=True)
        if len(numbers) < 2 or not numbers[0]:
            continue
        lock = own == numbers[-1]
        if 2 * counts[-1] < counts.max() and not (lock[1:] & lock[:-1]).any():
            kept[np.flatnonzero(survey)[lock]] = False
            warn(
                f"{name}: the {counts[-1]:,} scans of function {numbers[-1]} lie singly among the "
                "others, as those of a lock spray do, and are left out. To read them, convert that "
                f'function alone: msconvert --filter "scanEvent {numbers[-1]}".'
            )
            numbers = numbers[:-1]
        if len(numbers) > 1:
            warn(
                f"{name} mixes the functions {', '.join(map(str, numbers[:_MOST_NAMED]))}, and "
                "the scans of each count as pixels. Convert one alone: "
                f'msconvert --filter "scanEvent {numbers[0]}".'
            )
    return kept


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan


def check_scan_windows(parser: Parser, rows: Array) -> None:
    limits = np.array(list(map(_number, parser.texts)))[rows[:, [WINDOW_LOW, WINDOW_HIGH]]]
    causes = [f"{parser.split_scans:,} scans have several"] if parser.split_scans else []
    for survey in _surveys(rows):
        stated = limits[survey & (limits[:, 0] < limits[:, 1])]
        if len(windows := np.unique(stated, axis=0)) < 2:
            continue
        shared = windows[:, 1].min() - windows[:, 0].max()
        # Some writers give each spectrum's first and last peak, which never recur.
        recurring = 2 * len(windows) <= len(stated)
        if shared < _SHARED * np.ptp(windows) and (recurring or shared <= 0):
            causes.append(", ".join(f"{low:g} to {high:g}" for low, high in windows[:_MOST_NAMED]))
    if causes:
        warn(
            f"{parser.name} has unlike scan windows ({causes[-1]}), so an ion reads as 0 in the "
            "pixels that did not scan it. Convert the scans of each window apart."
        )
