"""Finding a slide's tissue, from a table of the ions that recur in it."""

import numpy as np

from ..core.block import Array
from ..core.dataset import Dataset
from ..core.selection import EVERYTHING
from ..core.step import make_step, through
from ..core.sums import sums_in_windows
from ..core.work import Work
from ..errors import held_warnings, warn
from ..features.extraction import Extraction
from ..features.finding import Search, find_features
from ..tables.tissue import GIVE_A_MASK, no_margin
from .defaults import default_steps


def tissue_mask(data: Dataset, work: Work) -> Array:
    scores = None
    with held_warnings():  # they would be about a table that nobody sees
        steps = default_steps(data.kind.centroids, data.steps_so_far)
        aligned = through(map(make_step, steps), data, work)
        if data.layout.points and (ions := find_features([aligned], Search().min_frequency, work)):
            scores = Extraction().measure(aligned, ions, work)._view.scores
    if not (scores and scores.of_slides["outlined"][0]):
        warn(f"{no_margin([data.name])} {GIVE_A_MASK}")
    if scores:
        return scores.of_pixels["tissue"]
    return np.asarray(sums_in_windows(data, [EVERYTHING], work)[0] != 0)
