"""How many of the ions that doubled ``compare`` finds, and how many of its hits are false."""

import warnings

import numpy as np
from pandas import DataFrame

import massflow
from massflow import MassflowWarning, Slide
from massflow.simulation.study import GROUPS, StudyScene

from .measure import show, size
from .picking import nearest

_DAYS = np.arange(len(GROUPS)) % 3


def _hits(scene: StudyScene, day_effect: float) -> DataFrame:
    """In the cortex. Each lipid differs between the days by about this factor."""
    levels, sections = scene.levels, []
    days = day_effect ** np.random.default_rng(scene.seed).normal(size=(3, len(scene.lipids)))
    for number, day in enumerate(_DAYS):
        scene.levels = levels * days[day]
        sections.append(scene.section(number))
    with warnings.catch_warnings(action="ignore", category=MassflowWarning):
        table = massflow.process([Slide._of(section.slide) for section in sections])
        regions = np.array([section.regions for section in sections])
        for name, values in ("group", GROUPS), ("day", _DAYS):
            table.pixels[name] = np.repeat(values, regions.shape[1])
        table.pixels["cortex"] = regions.ravel() == 0
        ready = table.on_tissue().without_background().deisotope().normalize()
    cortex = ready.select(ready.pixels.cortex)
    found = cortex.compare("group", GROUPS[0], batch="day" if day_effect > 1 else None)
    doubled = nearest(mz := ready.ions.mz.to_numpy(), scene.lipids[scene.changed])
    return found.assign(doubled=np.isin(np.arange(len(mz)), doubled)).query("q < 0.05")


def run() -> None:
    seeds, shape = range(100, size(120, 101)), size((32, 24), (16, 12))
    hits = [_hits(scene := StudyScene(seed, *shape), 1) for seed in seeds]
    true, all_hits = sum(each.doubled.sum() for each in hits), sum(map(len, hits))
    show("doubled ions found", true / len(seeds) / len(scene.changed), "", least=0.95)
    show("false hits at q < 0.05", 1 - true / all_hits, "", most=0.1, note=f"of {all_hits}")
    for label, day_effect in ("days that differ threefold", 1), ("each ion's own day effect", 1.5):
        nulls = [StudyScene(seed, *shape) for seed in seeds]
        for null in nulls:
            null.changed = null.changed[:0]
        alarms = sum(len(_hits(null, day_effect)) > 0 for null in nulls)
        show(f"of {len(seeds)} with only {label}: any hit", alarms, "", most=2)
