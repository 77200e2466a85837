"""Small tables of 20 x 24 pixels, with a known truth."""

import numpy as np

from massflow.core.grid import cube_coordinates
from massflow.core.units import Width
from massflow.tables.areas import Areas, SlideAreas
from massflow.tables.compound import Compound
from massflow.tables.table import FeatureTable
from massflow.tables.view import View

Y, X = np.indices((20, 24)).reshape(2, -1)
DISC = np.hypot(X - 12, Y - 10) < 7


def table_of(areas, mz=None, half=0.004):
    mz = 300 + 7.3 * np.arange(areas.shape[1]) if mz is None else mz
    compounds = tuple(Compound(f"mz_{at:.4f}", at, Width(half), False) for at in mz)
    places = cube_coordinates((20, 24))
    return FeatureTable(areas.astype("f4"), places, compounds, ("ok",) * len(mz), {})


def counts(levels, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(levels * rng.lognormal(0, 0.2, levels.shape))


def section(on, seed=0):
    """80 lipids where ``on``, and 20 matrix ions that are weaker there."""
    rng, on = np.random.default_rng(seed), on[:, None]
    lipids, matrix = rng.lognormal(4, 1, 80), rng.lognormal(5.5, 0.5, 20)
    return counts(np.hstack([on * lipids + 0.01 * lipids, np.where(on, 0.3, 1.3) * matrix]), seed)


def study_of(*slides):
    """One table of several slides' areas."""
    tables = [table_of(areas) for areas in slides]
    parts = [
        SlideAreas(
            f"slide_{k}",
            Areas.of(t.areas),
            t.coordinates,
            values={"tic": np.nansum(t.areas, axis=1)},
        )
        for k, t in enumerate(tables)
    ]
    return FeatureTable._of(View.of(parts, tables[0].compounds, tables[0].status, {}))
